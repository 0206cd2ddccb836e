package reads

import (
	"encoding/base64"
	"encoding/json"
	"fmt"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/format"
)

// ParsePayloadIn is parsePayload for a body in any format. Only JSON can be a
// default that nobody meant, so a body that is not in another is an error.
func ParsePayloadIn(in *format.Format, body []byte) (*ast.Term, error) {
	if in == nil {
		return parsePayload(body)
	}
	var reader treeReader
	if err := reader.tree.Parse(in, body); err != nil {
		return nil, unreadableError(err.Error())
	}
	term := reader.value(0)
	if reader.values > MaxPayloadValues {
		return nil, unreadableError(fmt.Sprintf("has more than %d values", MaxPayloadValues))
	}
	return term, nil
}

// treeReader shows MessagePack and protobuf to a policy as the JSON that means the same.
type treeReader struct {
	tree   format.Tree
	values int
}

func (r *treeReader) value(i int) *ast.Term {
	tree := &r.tree
	if r.values++; r.values > MaxPayloadValues {
		return ast.NullTerm()
	}
	switch text := tree.Text(i); tree.Kind(i) {
	case format.Boolean:
		return ast.InternedTerm(string(text) == "true")
	case format.Number:
		if !json.Valid(text) { // NaN or an infinity
			return ast.StringTerm(string(text))
		}
		return ast.NumberTerm(json.Number(text))
	case format.Text:
		return ast.StringTerm(string(text))
	case format.Bytes:
		return ast.StringTerm(base64.StdEncoding.EncodeToString(text))
	case format.Opaque:
		return ast.StringTerm("[opaque]")
	case format.Array:
		var elements []*ast.Term
		for child := i + 1; child < tree.End(i); child = tree.End(child) {
			elements = append(elements, r.value(child))
		}
		return ast.ArrayTerm(elements...)
	case format.Object:
		return r.object(i)
	}
	return ast.NullTerm()
}

// object has each protobuf field under both its names, or a rule that used the other would never match.
func (r *treeReader) object(i int) *ast.Term {
	object := ast.NewObject()
	for child := i + 1; child < r.tree.End(i) && r.values <= MaxPayloadValues; child = r.tree.End(child) {
		key := string(r.tree.Key(child))
		object.Insert(ast.StringTerm(key), r.value(child))
		if other, _ := r.tree.JSONName(child); other != "" && other != key {
			object.Insert(ast.StringTerm(other), r.value(child))
		}
	}
	return ast.NewTerm(object)
}
