package view

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
)

// fits reports whether scalar i has the shape. Null says no more than a field
// that is absent, so it fits all but a list of values.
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

// meets reports whether value i has the rest of a condition's path, with a value
// that fits. In an array, every element must.
func meets(tree *format.Tree, in *format.Format, condition *config.Field, i int, rest string) bool {
	kind := tree.Kind(i)
	if rest == "" {
		if tree.IsTime(i) && tree.End(i) == i+2 {
			i++
		}
		return tree.Kind(i).IsScalar() && fits(&condition.Shape, tree, i)
	}
	key, below, _ := strings.Cut(rest, ".")
	for child := i + 1; child < tree.End(i); child = tree.End(child) {
		if kind == format.Array && !meets(tree, in, condition, child, rest) {
			return false
		}
		if kind == format.Object && (string(tree.Key(child)) == key || jsonName(tree, child) == key) {
			return meets(tree, in, condition, child, below)
		}
	}
	if kind == format.Object && below == "" {
		return meetsByDefault(in, condition)
	}
	return kind == format.Array && tree.End(i) > i+1
}

// meetsByDefault allows for protobuf, which does not write a field that is false, 0 or empty.
func meetsByDefault(in *format.Format, condition *config.Field) bool {
	kind, text, ok := in.Default(condition.Path)
	isEnum := kind == format.Text && text != ""
	return ok && (isListed(&condition.Shape, kind, []byte(text)) || isEnum && isListed(&condition.Shape, format.Number, []byte("0")))
}

func jsonName(tree *format.Tree, i int) string {
	name, _ := tree.JSONName(i)
	return name
}
