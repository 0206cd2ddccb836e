package view

import (
	"regexp"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
)

// fits reports whether scalar i has the shape. Null reveals no more than an absent field, so it fits every
// shape except a list of values.
func fits(shape *config.Shape, tree *format.Tree, i int) bool {
	kind := tree.Kind(i)
	if kind == format.Null && shape.Kind != config.ShapeValues {
		return true
	}
	switch shape.Kind {
	case config.ShapeText:
		return kind == format.Text
	case config.ShapeBoolean:
		return kind == format.Boolean
	case config.ShapeRegexp:
		return (kind == format.Text || kind == format.Number) && shape.Regexp.Match(tree.Text(i))
	case config.ShapeNumber:
		_, isEnum := tree.EnumNumber(i)
		return kind == format.Number || isEnum
	case config.ShapeValues:
		if isListed(shape, kind, tree.Text(i)) {
			return true
		}
		var room [11]byte
		number, isEnum := tree.EnumNumber(i)
		return isEnum && isListed(shape, format.Number, strconv.AppendInt(room[:0], int64(number), 10))
	}
	return true
}

func isListed(shape *config.Shape, kind format.Kind, text []byte) bool {
	return slices.ContainsFunc(shape.Values, func(value config.Value) bool { return value.Kind == kind && value.Text == string(text) })
}

var decimal = regexp.MustCompile(`^-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?$`)

// textFits is fits for a header or a whole body, which has no type.
func textFits(shape *config.Shape, text []byte) bool {
	switch shape.Kind {
	case config.ShapeText:
		return utf8.Valid(text)
	case config.ShapeBoolean:
		return string(text) == "true" || string(text) == "false"
	case config.ShapeRegexp:
		return shape.Regexp.Match(text)
	case config.ShapeNumber:
		return decimal.Match(text)
	case config.ShapeValues:
		return slices.ContainsFunc(shape.Values, func(value config.Value) bool { return value.Text == string(text) })
	}
	return true
}

// isMetBy reports whether value i has the rest of the condition's keys, with a value
// that fits. In an array every element must, or with inPart any one.
func (c condition) isMetBy(tree *format.Tree, i int, rest []format.Key, inPart bool) bool {
	kind := tree.Kind(i)
	if len(rest) == 0 || len(rest) == 1 && rest[0].Text == "value" && tree.IsWrapper(i) {
		return fits(&c.Shape, tree, i) // the shape is a list of values, which no object or array fits
	}
	for child := i + 1; child < tree.End(i); child = tree.End(child) {
		if kind == format.Array && c.isMetBy(tree, child, rest, inPart) == inPart {
			return inPart
		}
		if jsonName, isUnique := tree.JSONName(child); kind == format.Object && (string(tree.Key(child)) == rest[0].Text || isUnique && jsonName == rest[0].Text) {
			return c.isMetBy(tree, child, rest[1:], inPart)
		}
	}
	if kind == format.Object && len(rest) == 1 {
		return c.isMetByDefault(tree, i, rest[0].Text)
	}
	return kind == format.Array && tree.End(i) > i+1 && !inPart
}

// isMetByDefault reports whether an absent protobuf field meets the condition by its default. Protobuf does
// not write a field that is false, 0 or empty.
func (c condition) isMetByDefault(tree *format.Tree, object int, key string) bool {
	kind, text, ok := tree.Default(object, key)
	isEnum := kind == format.Text && text != ""
	return ok && (isListed(&c.Shape, kind, []byte(text)) || isEnum && isListed(&c.Shape, format.Number, []byte("0")))
}
