package view

import (
	"bytes"
	"errors"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/labels"
)

// Reader is the service that sealed text is opened for.
type Reader struct {
	Clearance labels.Label
	Keys      *seal.Keys
	// Never matches the keys that must not appear in a reported path.
	Never detect.Set
}

// Opened is a message with its sealed text opened. It holds until the Opener's next call.
type Opened struct {
	// Header and Body are those of the message, with nothing changed but the values that were opened.
	Header, Body []byte
	// Fields has the declaration of each value that was opened, and Label is the join of their labels.
	Fields []*config.Param
	Label  labels.Label
	// Failures lists the sealed text that could not be opened, although the reader is cleared for its secret.
	Failures []Failure

	tree  *format.Tree
	never detect.Set
}

// Failure is sealed text that was not opened.
type Failure struct {
	// Secret is that of the path where the text lies. It is nil if the cause is [ErrUndeclared].
	Secret *config.Secret
	// Cause is an error of [seal.Keys.Open], or one of this package.
	Cause error

	// node is the index of the value in the body. If it is 0, header is the name of a header, or nil for a
	// body without fields.
	node   int
	header []byte
}

// The causes of a [Failure] besides those of [seal.Keys.Open].
var (
	ErrUndeclared = errors.New("the path is not declared for the text's secret, or the text lies inside longer text or in a body that cannot be read")
	ErrNoPlace    = errors.New("the field or header cannot hold the value")
)

// Opener holds working memory. It is for one goroutine, and its zero value works.
type Opener struct {
	opened       Opened
	paths        format.Finder
	sought       []*config.Param
	replacements []format.Replacement
	// tried lists, in order, the values at a declared path that start like sealed text.
	tried                []int
	values, header, body []byte
}

// Open opens the sealed text in a message, or in a reply to one. It returns nil if there is none that concerns the reader.
//
// Text is opened only at a path that is declared, letter for letter, for that same secret, and only
// for a reader that is cleared for it. Otherwise a low service could put a card number where a
// name belongs, and read it back from a release.
func (o *Opener) Open(reader *Reader, terms *config.Terms, isReply bool, body *format.Body) *Opened {
	data := body.Data()
	inHeader := bytes.Contains(body.Header(), []byte(seal.Prefix))
	// In JSON the prefix could also be spelled with escapes, which a search of the bytes would miss.
	inBody := bytes.Contains(data, []byte(seal.Prefix)) || body.Format().HidesText() ||
		len(terms.SealedFields(isReply)) > 0 && bytes.Contains(data, []byte(`\u00`))
	if !inHeader && !inBody {
		return nil
	}
	if cap(o.body) > 16*len(data)+1<<16 {
		*o = Opener{} // let go of what one large message took
	}
	o.opened = Opened{Header: body.Header(), Body: data, Fields: o.opened.Fields[:0], Failures: o.opened.Failures[:0], never: reader.Never}
	if o.values = o.values[:0]; inHeader {
		o.openHeaders(reader, terms.SealedFields(isReply))
	}
	if inBody {
		o.openBody(reader, terms.SealedFields(isReply), body)
	}
	if len(o.opened.Fields)+len(o.opened.Failures) == 0 {
		return nil
	}
	return &o.opened
}

func (o *Opener) openHeaders(reader *Reader, fields []config.Param) {
	o.header = o.header[:0]
	for line := range bytes.Lines(o.opened.Header) {
		name, text := cutLine(line)
		at := slices.IndexFunc(fields, func(field config.Param) bool {
			return field.Path == nil && isHeader(name, field.Header) && field.Label.FlowsTo(reader.Clearance)
		})
		if at >= 0 && seal.HasPrefix(text) {
			// A line break in the value would let whoever sealed it add headers of their own.
			fitsLine := func(value format.Replacement) bool { return !bytes.ContainsAny(value.Text, "\r\n\x00") }
			if value, ok := o.open(reader, &fields[at], text, Failure{header: name}, fitsLine); ok {
				o.header = append(append(append(append(o.header, name...), ": "...), value.Text...), "\r\n"...)
				continue
			}
		} else if reader.Keys.Mentions(text) {
			o.opened.Failures = append(o.opened.Failures, Failure{Cause: ErrUndeclared, header: name})
		}
		o.header = append(o.header, line...)
	}
	o.opened.Header = o.header
}

func (o *Opener) openBody(reader *Reader, fields []config.Param, body *format.Body) {
	tree, err := body.Tree()
	if err != nil || tree.Kind(0) < format.Object {
		if reader.Keys.Mentions(body.Unwrapped()) {
			o.opened.Failures = append(o.opened.Failures, Failure{Cause: ErrUndeclared})
		}
		return
	}
	o.opened.tree, o.sought, o.tried, o.replacements = tree, o.sought[:0], o.tried[:0], o.replacements[:0]
	o.paths.Reset()
	for i := range fields {
		if field := &fields[i]; field.Path != nil && field.Label.FlowsTo(reader.Clearance) {
			o.paths.Add(field.Path, format.Exactly)
			o.sought = append(o.sought, field)
		}
	}
	doneUntil := 0
	for _, hit := range o.paths.Find(tree) {
		if hit.Path != format.AnyPath && hit.Node >= doneUntil {
			doneUntil = o.openAt(reader, o.sought[hit.Path], hit.Node, doneUntil)
		}
	}
	o.findStrays(reader)
	if len(o.replacements) > 0 {
		o.body = tree.Splice(o.body[:0], o.replacements)
		o.opened.Body = o.body
	}
}

// openAt opens the text that a sealed path stands for at node. It returns the first value after the last that it tried.
func (o *Opener) openAt(reader *Reader, field *config.Param, node, doneUntil int) int {
	tree := o.opened.tree
	for i := range sealable(tree, node, field.Path) {
		if !isTextual(tree.Kind(i)) || !seal.HasPrefix(tree.Text(i)) {
			continue
		}
		fitsField := func(value format.Replacement) bool { return tree.CanReplace(i, value) }
		if value, ok := o.open(reader, field, tree.Text(i), Failure{node: i}, fitsField); ok {
			o.replacements = append(o.replacements, value)
		}
		o.tried, doneUntil = append(o.tried, i), i+1
	}
	return doneUntil
}

// open opens one text, and notes the result. Place says where the text lies.
func (o *Opener) open(reader *Reader, field *config.Param, text []byte, place Failure, fits func(format.Replacement) bool) (value format.Replacement, ok bool) {
	start := len(o.values)
	value.Kind, o.values, place.Cause = reader.Keys.Open(o.values, &field.Secret.Secret, text)
	if value.Node, value.Text = place.node, o.values[start:]; place.Cause == nil && !fits(value) {
		place.Cause = ErrNoPlace
	}
	if place.Secret = field.Secret; place.Cause != nil {
		o.opened.Failures = append(o.opened.Failures, place)
		return value, false
	}
	o.opened.Fields, o.opened.Label = append(o.opened.Fields, field), o.opened.Label.Join(field.Label)
	return value, true
}

// findStrays notes a failure for sealed text that the reader has the key for, but that lies outside the
// declared paths.
func (o *Opener) findStrays(reader *Reader) {
	tree, tried := o.opened.tree, o.tried
	for i := 1; i < tree.Len(); i++ {
		var text []byte
		switch {
		case len(tried) > 0 && tried[0] == i:
			tried = tried[1:]
		case isTextual(tree.Kind(i)):
			text = tree.Text(i)
		default:
			text = tree.Unwrapped(i)
		}
		if reader.Keys.Mentions(tree.Key(i)) || reader.Keys.Mentions(text) {
			o.opened.Failures = append(o.opened.Failures, Failure{Cause: ErrUndeclared, node: i})
		}
	}
}

// Paths lists the declared paths at which something was opened.
func (o *Opened) Paths() []string {
	var list pathList
	for _, field := range o.Fields {
		list.add(field.Name)
	}
	return list.sorted()
}

// FailedPaths lists where the failures lie, as [Changes.LeftOut] does.
func (o *Opened) FailedPaths() []string {
	var list pathList
	nodes := map[int]bool{}
	for _, failure := range o.Failures {
		switch {
		case failure.node != 0:
			nodes[failure.node] = true
		case failure.header != nil:
			list.add(headerPath(failure.header, o.never))
		default:
			list.add(wholeBody)
		}
	}
	if len(nodes) > 0 {
		o.tree.WalkPaths(o.never, func(i int, path []byte) bool {
			if nodes[i] {
				list.add(string(path))
			}
			return true
		})
	}
	return list.sorted()
}

// WorstFailure returns the first failure at a declared path, or else the first of all. There must be one.
func (o *Opened) WorstFailure() Failure {
	return o.Failures[max(slices.IndexFunc(o.Failures, func(f Failure) bool { return f.Secret != nil }), 0)]
}
