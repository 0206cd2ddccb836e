package fields

import (
	"slices"
	"unicode"
	"unicode/utf8"

	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
)

// The bounds on what is said about a body, which ends up in logs.
const (
	maxNameLength = 40
	maxPathLength = 200
	// maxMembers is the most keys that an object can have without counting as a table of data.
	maxMembers  = 100
	maxSurveyed = 256
)

// Name returns key, or "*" if it looks like data: an identifier, an address, a
// number or a sentence. No text that a built-in detector matches looks like a name.
func Name(key []byte) string {
	if !isName(key) {
		return "*"
	}
	return string(key)
}

func isName(key []byte) bool {
	if len(key) == 0 || len(key) > maxNameLength {
		return false
	}
	digits, capitals := 0, 0
	for i, b := range key {
		switch {
		case 'a' <= b && b <= 'z' || b == '_' || b == '-':
		case 'A' <= b && b <= 'Z':
			if i > 0 && 'a' <= key[i-1] && key[i-1] <= 'z' {
				capitals++
			}
		case '0' <= b && b <= '9' && i > 0:
			digits++
		case b >= utf8.RuneSelf:
			if r, _ := utf8.DecodeRune(key[i:]); utf8.RuneStart(b) && !unicode.IsLetter(r) || !utf8.Valid(key) {
				return false
			}
		case i > 0 || b != '$' && b != '@' && b != '#':
			return false
		}
	}
	return digits <= 3 && digits+capitals <= 5
}

// isTable reports whether the keys of value i are data, whatever they look like.
func isTable(tree *format.Tree, i int) bool {
	if tree.IsTable(i) || tree.End(i)-i <= maxMembers {
		return tree.IsTable(i)
	}
	members := 0
	for child := i + 1; child < tree.End(i); child = tree.End(child) {
		members++
	}
	return members > maxMembers
}

// walkPaths calls visit with the path of each value inside i, and enters it if visit says so.
func walkPaths(tree *format.Tree, i int, path []byte, never detect.Set, visit func(i int, path []byte) (enter bool)) {
	isObject := tree.Kind(i) == format.Object
	keysAreData := isObject && isTable(tree, i)
	for child := i + 1; child < tree.End(i); child = tree.End(child) {
		inner := path
		if isObject && len(path) <= maxPathLength {
			if len(path) > 0 {
				inner = append(inner, '.')
			}
			switch key := tree.Key(child); {
			case keysAreData || !isName(key) || never.Match(key):
				inner = append(inner, '*')
			case len(inner)+len(key) > maxPathLength:
				inner = append(inner, '>')
			default:
				inner = append(inner, key...)
			}
		}
		if visit(child, inner) && tree.Kind(child) >= format.Object {
			walkPaths(tree, child, inner, never, visit)
		}
	}
}

// Field is one path of a body and a type that it has there.
type Field struct {
	// Path is "" for a value that no key leads to.
	Path string
	Kind format.Kind
	// Detectors names those that matched.
	Detectors []string
}

// Survey returns the first 256 distinct paths and types of a body's scalars and
// empty containers, and none of its values. Without detectors it uses the built-in ones.
// Its error is a [format.Error].
func (f *Finder) Survey(in *format.Format, body []byte, detectors ...*detect.Detector) (found []Field, err error) {
	tree := &f.tree
	if err := tree.Parse(in, body); err != nil {
		return nil, err
	}
	if len(detectors) == 0 {
		detectors = detect.Builtin()
	}
	index := map[string]int{}
	visit := func(i int, path []byte) bool {
		if tree.End(i) > i+1 {
			return true
		}
		id := append(path, byte(tree.Kind(i)))
		at, known := index[string(id)]
		if !known {
			if at = len(found); at == maxSurveyed {
				return false
			}
			index[string(id)], found = at, append(found, Field{Path: string(path), Kind: tree.Kind(i)})
		}
		for _, detector := range detectors {
			isText := tree.Kind(i) == format.Text || tree.Kind(i) == format.Bytes
			if isText && !slices.Contains(found[at].Detectors, detector.Name) && detector.Match(tree.Text(i)) {
				found[at].Detectors = append(found[at].Detectors, detector.Name)
			}
		}
		return false
	}
	path := make([]byte, 0, 2*maxPathLength)
	if tree.Kind(0) < format.Object {
		visit(0, path)
	}
	walkPaths(tree, 0, path, detectors, visit)
	return found, nil
}
