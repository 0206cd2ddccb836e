package reads

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// MaxPayloadValues bounds the memory that showing one message to a policy may take.
const MaxPayloadValues = 100_000

// Each error ends a sentence that starts "the payload", and quotes nothing of it.
var (
	errNearlyJSON    = errors.New("looks like JSON but is not valid")
	errTooManyValues = fmt.Errorf("has more than %d values", MaxPayloadValues)
	errHugeNumber    = fmt.Errorf("has a number of more than %d characters or with an exponent beyond %d", syntax.MaxNumberLength, syntax.MaxExponent)
	errSharedName    = errors.New("has two protobuf fields that answer to one name: read each by a name that is its alone")
)

// bodies serves the callers that bring no Message.Body.
var bodies = sync.Pool{New: func() any { return new(format.Body) }}

// borrowBody returns a body for the payload, to be put back into bodies.
func (m *Message) borrowBody(in *format.Format) *format.Body {
	body := bodies.Get().(*format.Body)
	body.Reset(in, m.Header, m.Payload)
	return body
}

// treeOf returns the parsed body that input.payload is made from, or nil if input.payload is undefined. A
// body that is too costly, or that parsers disagree on, is an error: if it were merely undefined, a sender
// could get round every rule that reads it. A body that is plainly not JSON is undefined on a subject with no
// format, since JSON is only the default there. On a subject with any other format, a body that is not in it
// is an error.
func treeOf(body *format.Body) (*format.Tree, error) {
	tree, err := body.Tree()
	switch {
	case err == nil:
		return tree, checkLimits(tree, body.Format())
	case len(body.Data()) == 0:
		return nil, nil
	case body.Format() != nil || !errors.Is(err, format.ErrNotJSON):
		return nil, err
	}
	// Text that looks like JSON is an error, as a receiver's lenient parser may accept NaN, comments, a
	// trailing comma or a second value.
	text := bytes.TrimLeft(bytes.TrimPrefix(body.Data(), []byte("\ufeff")), " \t\r\n")
	if len(text) > 0 && (text[0] == '{' || text[0] == '[') && bytes.IndexByte(text, '"') >= 0 {
		return nil, errNearlyJSON
	}
	return nil, nil
}

func checkLimits(tree *format.Tree, in *format.Format) error {
	isSurelySmall := in == nil && 2*tree.Len() <= MaxPayloadValues
	if !isSurelySmall && countValues(tree, 0, in == nil) > MaxPayloadValues {
		return errTooManyValues
	}
	for i := 0; tree.HasLongNumber() && i < tree.Len(); i++ {
		if tree.Kind(i) == format.Number && !syntax.IsModest(tree.Text(i)) {
			return errHugeNumber
		}
	}
	return nil
}

// countValues counts what a policy is shown of value i, as far as one beyond the limit.
// A protobuf field with two names counts twice.
func countValues(tree *format.Tree, i int, withKeys bool) int {
	count := 1
	for child := i + 1; child < tree.End(i) && count <= MaxPayloadValues; child = tree.End(child) {
		below := countValues(tree, child, withKeys)
		if count += below; secondName(tree, child) != "" {
			count += below
		} else if withKeys && tree.Kind(i) == format.Object {
			count++
		}
	}
	return min(count, MaxPayloadValues+1)
}

// secondName returns the JSON name of a protobuf field, if that is not its key.
func secondName(tree *format.Tree, i int) string {
	if name, _ := tree.JSONName(i); name != "" && name != string(tree.Key(i)) {
		return name
	}
	return ""
}

// Shown is what a policy is shown of a body.
type Shown struct {
	// Term is input.payload, or nil if that is undefined.
	Term *ast.Term
	// Refused is the set of reads for which Term would be misleading. If a rule makes one of them, the
	// evaluation fails with Err.
	Refused Set
	Err     error
}

// ShowPayload returns input.payload for a message whose payload is in the given format.
func (x *Index) ShowPayload(in *format.Format, message Message) Shown {
	body := message.Body
	if !body.Is(in, message.Payload) {
		body = message.borrowBody(in)
		defer bodies.Put(body)
	}
	tree, err := treeOf(body)
	if err != nil {
		return Shown{Refused: Payload, Err: err}
	} else if tree == nil {
		return Shown{}
	}
	builder := termBuilder{tree: tree}
	shown := Shown{Term: builder.value(0)}
	if shown.Err = builder.err; shown.Err != nil {
		shown.Refused = readsBody | x.payload.reaching(tree, builder.doubtful)
	}
	return shown
}

// termBuilder shows a body of any format as the JSON that means the same.
type termBuilder struct {
	tree *format.Tree
	// doubtful lists the values that cannot be shown as they are, and err says why for one of them.
	doubtful []int
	err      error
}

func (b *termBuilder) value(i int) *ast.Term {
	tree := b.tree
	switch text := tree.Text(i); tree.Kind(i) {
	case format.Boolean:
		return ast.InternedTerm(string(text) == "true")
	case format.Number:
		if !format.IsDecimal(text) { // NaN or an infinity
			return ast.StringTerm(string(text))
		}
		return ast.NumberTerm(json.Number(text))
	case format.Text:
		return ast.StringTerm(string(text))
	case format.Bytes:
		return ast.StringTerm(base64.StdEncoding.EncodeToString(text))
	case format.Opaque:
		if err := tree.Unread(i); err != nil {
			b.doubtful, b.err = append(b.doubtful, i), fmt.Errorf("has a field under inside that %w", err)
		}
		return ast.StringTerm("[opaque]")
	case format.Array:
		var elements []*ast.Term
		for child := i + 1; child < tree.End(i); child = tree.End(child) {
			elements = append(elements, b.value(child))
		}
		return ast.ArrayTerm(elements...)
	case format.Object:
		return b.object(i)
	}
	return ast.NullTerm()
}

// object lists each protobuf field under both its proto name and its JSON name. Otherwise a rule that used
// the other name would never match.
func (b *termBuilder) object(i int) *ast.Term {
	object := ast.NewObject()
	for child := i + 1; child < b.tree.End(i); child = b.tree.End(child) {
		value, size := b.value(child), object.Len()+1
		object.Insert(ast.StringTerm(string(b.tree.Key(child))), value)
		if name := secondName(b.tree, child); name != "" {
			object.Insert(ast.StringTerm(name), value)
			size++
		}
		if object.Len() != size {
			b.doubtful, b.err = append(b.doubtful, child), errSharedName
		}
	}
	return ast.NewTerm(object)
}
