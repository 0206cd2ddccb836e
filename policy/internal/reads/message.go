package reads

import (
	"bytes"
	"encoding/binary"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// Message is the part of a policy's input that differs from message to message.
// Nothing keeps its slices after the call that they are passed to.
type Message struct {
	// Subject is, for a reply, the subject that was requested.
	Subject []byte
	// Header holds "Name: value\r\n" lines, without status line or Sluice-* headers.
	Header  []byte
	Payload []byte
	// Body is optional. If it is Payload already parsed in the format of the facts, it saves parsing Payload
	// again.
	Body *format.Body
}

// MaxKeySize bounds a key of the verdict cache.
const MaxKeySize = 384

// AppendKey appends to a cache key the parts of a message that are in the set covered. The payload is in the
// given format. It reports false if the message cannot have a key.
func (x *Index) AppendKey(key []byte, covered Set, class Class, in *format.Format, message Message) (_ []byte, ok bool) {
	key = binary.AppendUvarint(key, uint64(covered))
	key = binary.AppendUvarint(key, uint64(class.named))
	key = binary.AppendUvarint(key, class.passed)
	if covered&Subject != 0 {
		key = append(binary.AppendUvarint(key, uint64(len(message.Subject))), message.Subject...)
	}
	if covered&Probes != 0 {
		if message.Body.Is(in, message.Payload) {
			key, ok = x.payload.appendKey(key, covered, message.Body)
		} else {
			body := message.borrowBody(in)
			key, ok = x.payload.appendKey(key, covered, body)
			bodies.Put(body)
		}
		if !ok {
			return key, false
		}
	}
	if covered&Headers == 0 {
		return key, true
	}
	for block := message.Header; len(block) > 0; {
		var name, value []byte
		name, value, block = cutHeader(block)
		start := len(key)
		if key = appendLower(key, name); x.headers != nil && !x.headers[string(key[start:])] {
			key = key[:start]
			continue
		}
		key = append(append(append(key, ':'), value...), '\n')
	}
	return key, true
}

// HeadersTerm returns input.headers for a block of header lines.
func HeadersTerm(block []byte) *ast.Term {
	values := map[string][]string{}
	for len(block) > 0 {
		var name, value []byte
		if name, value, block = cutHeader(block); len(name) > 0 {
			lower := LowerName(name)
			values[lower] = append(values[lower], string(value))
		}
	}
	headers := ast.NewObject()
	for name, list := range values {
		headers.Insert(ast.StringTerm(name), syntax.StringsTerm(list))
	}
	return ast.NewTerm(headers)
}

// cutHeader takes the first line off block. The input and the cache's key are
// both made with it, so they cannot disagree about a header.
func cutHeader(block []byte) (name, value, rest []byte) {
	line, rest, _ := bytes.Cut(block, []byte("\n"))
	name, value, _ = bytes.Cut(line, []byte(":"))
	return bytes.TrimSpace(name), bytes.TrimSpace(value), rest
}

// LowerName returns the name that a header has in input.headers.
func LowerName(name []byte) string { return string(appendLower(nil, name)) }

func appendLower(to, name []byte) []byte {
	for _, c := range name {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		to = append(to, c)
	}
	return to
}
