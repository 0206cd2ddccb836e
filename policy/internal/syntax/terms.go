package syntax

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/open-policy-agent/opa/v1/ast"
)

// Field is a key of an object, and its value.
type Field = [2]*ast.Term

// Item returns the field with the given key.
func Item(key string, value *ast.Term) Field { return Field{ast.InternedTerm(key), value} }

// StringsTerm returns texts as an array.
func StringsTerm(texts []string) *ast.Term {
	terms := make([]*ast.Term, len(texts))
	for i, text := range texts {
		terms[i] = ast.StringTerm(text)
	}
	return ast.ArrayTerm(terms...)
}

// KeysOf returns the text of each part of a path, and "" for one that is not text.
func KeysOf(ref ast.Ref) []string {
	keys := make([]string, len(ref))
	for i, term := range ref {
		text, _ := term.Value.(ast.String)
		keys[i] = string(text)
	}
	return keys
}

// ConstantStrings returns the text of a string, or of each string in a collection.
func ConstantStrings(term *ast.Term, isCollection bool) (constants []string, ok bool) {
	elements := []*ast.Term{term}
	if isCollection {
		if elements, ok = ElementsOf(term.Value); !ok {
			return nil, false
		}
	}
	for _, element := range elements {
		text, ok := element.Value.(ast.String)
		if !ok {
			return nil, false
		}
		constants = append(constants, string(text))
	}
	return constants, true
}

// ElementsOf returns the members of a set or array.
func ElementsOf(collection ast.Value) (elements []*ast.Term, ok bool) {
	switch collection := collection.(type) {
	case ast.Set:
		return collection.Slice(), true
	case *ast.Array:
		collection.Foreach(func(element *ast.Term) { elements = append(elements, element) })
		return elements, true
	}
	return nil, false
}

// textFields are the fields of input that are always text.
var textFields = []string{
	"input.action", "input.from", "input.subject", "input.queue", "input.service.name", "input.destination.name", "input.label.level",
}

// Children returns the values that part, one step of a reference, may select from values. Open is set if part
// is a variable over a collection, which may select something later even if that is empty now.
func Children(values []ast.Value, part *ast.Term) (next []ast.Value, open bool) {
	add := func(child *ast.Term) {
		if child != nil {
			next = append(next, child.Value)
		}
	}
	for _, value := range values {
		object, isObject := value.(ast.Object)
		array, isArray := value.(*ast.Array)
		switch {
		case ast.IsConstant(part.Value):
			add(ast.NewTerm(value).Get(part))
		case isObject:
			open = true
			object.Foreach(func(_, child *ast.Term) { add(child) })
		case isArray && !slices.Contains(textFields, part.String()):
			open = true
			array.Foreach(add)
		}
	}
	return next, open
}

// The limits on a number in a payload or data file. Beyond them OPA's big-number arithmetic is too costly.
const (
	MaxNumberLength = 128
	MaxExponent     = 400
)

// IsModest reports whether a JSON number is within the bounds above.
func IsModest(number []byte) bool {
	if len(number) > MaxNumberLength {
		return false
	}
	for at, c := range number {
		if c == 'e' || c == 'E' {
			exponent, err := strconv.Atoi(string(number[at+1:]))
			return err == nil && -MaxExponent <= exponent && exponent <= MaxExponent
		}
	}
	return true
}

// ExactFloat parses a decimal, and reports whether it has at most 15 digits. All such numbers stay distinct
// and in order as floats.
func ExactFloat(text []byte) (float64, bool) {
	digits, negative := bytes.CutPrefix(text, []byte("-"))
	number, scale, pastPoint := 0.0, 1.0, false
	for _, c := range digits {
		switch {
		case c == '.':
			pastPoint = true
			continue
		case c < '0' || c > '9':
			return 0, false
		case pastPoint:
			scale *= 10
		}
		number = number*10 + float64(c-'0')
	}
	if negative {
		number = -number
	}
	return number / scale, len(digits) <= 15
}
