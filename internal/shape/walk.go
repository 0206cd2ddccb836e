package shape

import (
	"bytes"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
)

// value is a header, a scalar, an empty container, a field that holds a body, or a body without fields.
type value struct {
	path string
	kind format.Kind
	text []byte
	// header is the name of a header, and inside the format of the body that a field holds.
	header, inside string
	// isChooser is set if the value chose a format, and isEncoded for a number that is a byte of a Buffer of Node.js.
	isChooser, isEncoded bool
}

func (v value) isTextual() bool { return v.kind == format.Text || v.kind == format.Bytes }

// walker visits the values of a message. It looks into the fields that hold bodies, whether sluice.yaml declares them or not.
type walker struct {
	// secret finds keys that must not be named.
	secret detect.Set
	visit  func(value)
	size   int
	// guesses has a body for each depth, read in a format that sluice.yaml does not declare.
	guesses [format.MaxInside + 1]*format.Body
}

// walk returns the format of the body, and roughly how many bytes it read.
func (w *walker) walk(body *format.Body, visit func(value)) (in string, size int) {
	data := body.Data()
	w.visit, w.size = visit, len(body.Header())+len(data)
	var tree *format.Tree
	if len(data) > 0 {
		if tree, _ = body.Tree(); tree == nil && !body.Format().IsForOneDirection() { // one that cannot be read has no tree
			tree = w.guess(data, 0)
		}
	}
	w.headers(body.Header(), tree)
	switch {
	case len(data) == 0:
		return audit.BodyEmpty, w.size
	case tree != nil && hasFields(tree):
		w.fields(tree, "", 0)
		return tree.FormatOf(0), w.size
	}
	visit(value{path: audit.BodyPath, kind: format.Text, text: data})
	if isPrintable(data) {
		return audit.BodyText, w.size
	}
	return audit.BodyBinary, w.size
}

func isPrintable(data []byte) bool {
	return utf8.Valid(data) && !bytes.ContainsFunc(data, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) })
}

// hasFields is false if a scalar has no key, as there is then no path to list it by.
func hasFields(tree *format.Tree) bool {
	for i := 0; i < tree.Len(); i++ {
		if tree.Kind(i) < format.Object {
			return false
		} else if tree.Kind(i) == format.Object {
			i = tree.End(i) - 1
		}
	}
	return true
}

func (w *walker) headers(lines []byte, tree *format.Tree) {
	for line := range bytes.Lines(lines) {
		key, text, _ := bytes.Cut(line, []byte(":"))
		v := value{header: format.Name(key), kind: format.Text, text: bytes.TrimSpace(text)}
		if w.secret.Match(key) {
			v.header = "*"
		}
		if v.path = audit.HeaderPath(v.header); tree != nil {
			for _, chooser := range tree.Choosers() {
				if chooser.Node != 0 {
					break // the headers come first
				}
				v.isChooser = v.isChooser || strings.EqualFold(chooser.Header, v.header)
			}
		}
		w.visit(v)
	}
}

// fields visits the values of a body that lies under prefix, inside depth others.
func (w *walker) fields(tree *format.Tree, prefix string, depth int) {
	const costOfAValue = 8 // a small compressed body can hold very many
	w.size += costOfAValue * tree.Len()
	w.children(tree, 0, prefix, depth, false)
}

func (w *walker) children(tree *format.Tree, i int, path string, depth int, isEncoded bool) {
	const longestPath = 200
	isObject := tree.Kind(i) == format.Object
	isTable := isObject && isKeyedByData(tree, i)
	for child := i + 1; child < tree.End(i); child = tree.End(child) {
		v := value{path: path, kind: tree.Kind(child), inside: tree.FormatOf(child), isEncoded: isEncoded || isObject && isBufferData(tree, i, child)}
		if isObject && len(path) <= longestPath {
			key := format.Name(tree.Key(child))
			if isTable || w.secret.Match(tree.Key(child)) {
				key = "*"
			}
			v.path = strings.TrimPrefix(path+"."+key, ".")
		}
		if v.inside != "" {
			w.visit(v)
		}
		if v.inside = ""; tree.End(child) > child+1 {
			w.children(tree, child, v.path, depth, v.isEncoded)
		} else if v.path != "" {
			w.leaf(tree, child, v, depth)
		}
	}
}

func (w *walker) leaf(tree *format.Tree, i int, v value, depth int) {
	if v.kind.IsScalar() {
		v.text = tree.Text(i)
	}
	if v.isTextual() && depth < format.MaxInside {
		if inner := w.guess(v.text, depth+1); inner != nil && hasFields(inner) && canHold(v.kind, inner.FormatOf(0)) {
			w.visit(value{path: v.path, kind: format.Object, inside: inner.FormatOf(0)})
			if w.fields(inner, v.path, depth+1); inner.Len() == 1 {
				w.visit(value{path: v.path, kind: inner.Kind(0)})
			}
			return
		}
	}
	_, v.isChooser = slices.BinarySearchFunc(tree.Choosers(), i, func(chooser format.Chooser, i int) int { return chooser.Node - i })
	w.visit(v)
}

// canHold reports whether a field of a kind can be written again with a body of that format in it.
func canHold(kind format.Kind, in string) bool {
	return kind == format.Bytes || in == "json" || strings.HasPrefix(in, "base64")
}

// isBufferData reports whether member i of an object has the bytes of a Buffer, as Node.js writes one in JSON.
func isBufferData(tree *format.Tree, object, i int) bool {
	return i == object+2 && tree.Kind(i) == format.Array && string(tree.Key(i)) == "data" &&
		tree.Kind(i-1) == format.Text && string(tree.Text(i-1)) == "Buffer"
}
