package reads

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/policy/internal/syntax"
)

// Bounds on the JSON that a policy is shown. They keep one message from costing
// unbounded stack or memory.
const (
	MaxPayloadDepth  = 100
	MaxPayloadValues = 100_000
)

// unreadableError says why a body that a receiver may well take for JSON cannot
// be shown to a policy. It quotes nothing of the body.
type unreadableError string

func (e unreadableError) Error() string { return string(e) }

// parsePayload returns body as a term, or nil if it is not JSON. A body that is
// too large to parse, or that parsers disagree on, is an error: were it merely
// undefined, a sender could step round every rule that reads it.
func parsePayload(body []byte) (*ast.Term, error) {
	body = bytes.TrimLeft(bytes.TrimPrefix(body, []byte("\xef\xbb\xbf")), " \t\r\n")
	reader := payloadReader{tokens: json.NewDecoder(bytes.NewReader(body))}
	reader.tokens.UseNumber()
	term, err := reader.value(0)
	if unreadable, ok := errors.AsType[unreadableError](err); ok {
		return nil, unreadable
	}
	if term != nil {
		if _, err := reader.tokens.Token(); errors.Is(err, io.EOF) {
			return term, nil
		}
	}
	// Lenient parsers take NaN, comments, a trailing comma or a second value.
	if len(body) > 0 && (body[0] == '{' || body[0] == '[') && bytes.IndexByte(body, '"') >= 0 {
		return nil, unreadableError("looks like JSON but is not valid")
	}
	return nil, nil
}

type payloadReader struct {
	tokens *json.Decoder
	values int
}

func (r *payloadReader) value(depth int) (*ast.Term, error) {
	token, err := r.tokens.Token()
	if err != nil {
		return nil, err
	}
	if r.values++; r.values > MaxPayloadValues {
		return nil, unreadableError(fmt.Sprintf("has more than %d values", MaxPayloadValues))
	}
	switch token := token.(type) {
	case string:
		return ast.StringTerm(token), nil
	case bool:
		return ast.InternedTerm(token), nil
	case json.Number:
		if !syntax.IsModest(string(token)) {
			return nil, unreadableError(fmt.Sprintf("has a number of more than %d characters or with an exponent beyond %d", syntax.MaxNumberLength, syntax.MaxExponent))
		}
		return ast.NumberTerm(token), nil
	case json.Delim:
		if depth == MaxPayloadDepth {
			return nil, unreadableError(fmt.Sprintf("is nested more than %d deep", MaxPayloadDepth))
		}
		if token == '{' {
			return r.object(depth + 1)
		}
		return r.array(depth + 1)
	}
	return ast.NullTerm(), nil
}

func (r *payloadReader) object(depth int) (*ast.Term, error) {
	object := ast.NewObject()
	for r.tokens.More() {
		key, err := r.value(depth) // the decoder takes only a string here
		if err != nil {
			return nil, err
		}
		value, err := r.value(depth)
		if err != nil {
			return nil, err
		}
		if object.Get(key) != nil {
			return nil, unreadableError("has the same key twice in one object")
		}
		object.Insert(key, value)
	}
	return r.end(ast.NewTerm(object))
}

func (r *payloadReader) array(depth int) (*ast.Term, error) {
	var elements []*ast.Term
	for r.tokens.More() {
		element, err := r.value(depth)
		if err != nil {
			return nil, err
		}
		elements = append(elements, element)
	}
	return r.end(ast.ArrayTerm(elements...))
}

func (r *payloadReader) end(container *ast.Term) (*ast.Term, error) {
	if _, err := r.tokens.Token(); err != nil {
		return nil, err
	}
	return container, nil
}
