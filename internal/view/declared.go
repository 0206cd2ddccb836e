package view

import (
	"bytes"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/labels"
)

// Finder finds the declared fields of a message. It holds working memory for one
// goroutine, and its zero value works.
type Finder struct {
	paths format.Finder
	// fields has all the declared fields. sought has those that are in the body and not in headers, in the
	// order in which they were added to paths.
	fields, sought []*config.Param
	// ownSealed is how many of fields, which come first, are sealed by the message's own subject. ownSought is the same for sought.
	ownSealed, ownSought int
	// inBody is set if the message has a body, and any field is declared for that.
	inBody bool
	// anyField has the join of the labels in sought, for a value that could be any of them.
	anyField declaredValue

	// labelled and sealed are the values that were found, in the body's order.
	labelled []declaredValue
	sealed   []sealedValue
	// held is the join of the labels of everything that was found.
	held labels.Label
}

// declaredValue is a value that params or returns labels, or that could be any declared field.
type declaredValue struct {
	node  int
	label labels.Label
	// ofParams is the part of label that does not come from sealed fields.
	ofParams labels.Label
}

// sealedValue is a value at a path that is declared under sealed. It may still be in clear.
type sealedValue struct {
	node  int
	field *config.Param
	trait trait
	// rival is set if a path for another secret leads to the same value.
	rival *config.Param
	// isPassedOn is set if the path is sealed only by a subject that the request was forwarded from, and not
	// by the message's own. A caller can put any subject into that list, so such a path never adds a value to
	// a view. It only seals a value that would otherwise be there in clear.
	isPassedOn bool
}

// Declared returns the subject's label for a message, or for a reply to one: the label that the subject gives
// every such message, joined with those of the declared fields that this one may hold.
func (f *Finder) Declared(terms *config.Terms, isReply bool, body *format.Body) labels.Label {
	if len(terms.Fields(isReply)) == 0 {
		return terms.Least(isReply)
	}
	return terms.Least(isReply).Join(f.Held(terms.Fields(isReply), body))
}

// Held returns the join of the labels of those declared fields that a message may hold. Sealed fields must
// come first in the list.
func (f *Finder) Held(fields []config.Param, body *format.Body) labels.Label {
	f.fields, f.ownSealed = f.fields[:0], len(fields)
	for i := range fields {
		f.fields = append(f.fields, &fields[i])
	}
	f.search(body)
	return f.held
}

func (f *Finder) find(terms []*config.Terms, isReply bool, body *format.Body) {
	f.fields, f.ownSealed = f.fields[:0], len(terms[0].SealedFields(isReply))
	for _, sealedFirst := range [...]bool{true, false} {
		for _, each := range terms {
			for i, fields := 0, each.Fields(isReply); i < len(fields); i++ {
				if (fields[i].Secret != nil) == sealedFirst {
					f.fields = append(f.fields, &fields[i])
				}
			}
		}
	}
	f.search(body)
}

// search finds the declared fields in a message. It errs towards finding one, since nobody knows how the
// receiver's decoder reads the body. A body that cannot be read counts as holding every field, and so does an
// opaque part.
func (f *Finder) search(body *format.Body) {
	f.paths.Reset()
	f.sought, f.labelled, f.sealed, f.anyField, f.held = f.sought[:0], f.labelled[:0], f.sealed[:0], declaredValue{}, labels.Label{}
	f.ownSought = 0
	for i, field := range f.fields {
		switch {
		case field.Path == nil:
			if hasClearHeader(body.Header(), field.Header) {
				f.held = f.held.Join(field.Label)
			}
			continue
		case field.Secret == nil:
			f.paths.Add(field.Path, format.InAnyArray)
			f.anyField.ofParams = f.anyField.ofParams.Join(field.Label)
		default: // a value is opened only at its own path, so it must not be sealed at another
			f.paths.Add(field.Path, format.Generously)
		}
		f.sought, f.anyField.label = append(f.sought, field), f.anyField.label.Join(field.Label)
		if i < f.ownSealed {
			f.ownSought++
		}
	}
	if f.inBody = len(f.sought) > 0 && len(body.Data()) > 0; !f.inBody {
		return
	}
	if tree, err := body.Tree(); err == nil {
		f.collect(tree)
	} else {
		f.held = f.held.Join(f.anyField.label)
	}
}

func (f *Finder) collect(tree *format.Tree) {
	var around *config.Param // the sealed path that leads to the values before end
	end, isPassedOn := 0, false
	for _, hit := range f.paths.Find(tree) {
		value := f.anyField
		if hit.Path != format.AnyPath {
			field := f.sought[hit.Path]
			if value = (declaredValue{label: field.Label, ofParams: field.Label}); field.Secret != nil {
				if hit.Node >= end {
					around, end, isPassedOn = field, tree.End(hit.Node), hit.Path >= f.ownSought
					f.addSealed(tree, hit.Node, field, isPassedOn)
				} else if field.Secret != around.Secret {
					f.addRival(tree, hit.Node, field)
				}
				continue
			}
		}
		// A labelled field inside a sealed value needs no entry of its own, unless its label is higher than
		// the secret's or the value cannot be sealed.
		if hit.Node >= end || isPassedOn || !value.ofParams.FlowsTo(around.Label) || tree.Kind(hit.Node) == format.Opaque {
			value.node = hit.Node
			f.labelled, f.held = append(f.labelled, value), f.held.Join(value.label)
		}
	}
}

func (f *Finder) addSealed(tree *format.Tree, node int, field *config.Param, isPassedOn bool) {
	for i := range sealable(tree, node, field.Path) {
		value := sealedValue{node: i, field: field, trait: needsNoSeal, isPassedOn: isPassedOn}
		if kind := tree.Kind(i); kind != format.Null && kind != format.Array && (!isTextual(kind) || isClearText(tree.Text(i))) {
			value.trait, f.held = isClear, f.held.Join(field.Label)
		}
		f.sealed = append(f.sealed, value)
	}
}

// addRival notes a second secret on the values from node on, which are among the last that were found.
func (f *Finder) addRival(tree *format.Tree, node int, field *config.Param) {
	f.held = f.held.Join(field.Label)
	first, _ := searchSealed(f.sealed, node)
	for i := first; i < len(f.sealed) && f.sealed[i].node < tree.End(node); i++ {
		f.sealed[i].rival = field
	}
}

// sealable yields the values that a sealed path stands for at node: an array item by item, or as
// itself if it is empty, and each scalar below an object if the path ends in ">".
func sealable(tree *format.Tree, node int, path *format.Path) func(yield func(int) bool) {
	return func(yield func(int) bool) {
		for i := node; i < tree.End(node); {
			switch kind := tree.Kind(i); {
			case kind == format.Opaque, kind == format.Array && tree.End(i) > i+1, kind == format.Object && path.EndsInRest():
				i++
			case !yield(i):
				return
			default:
				i = tree.End(i)
			}
		}
	}
}

func isTextual(kind format.Kind) bool { return kind == format.Text || kind == format.Bytes }

// isClearText reports whether text at a sealed path still needs sealing: it is neither empty nor sealed
// already.
func isClearText(text []byte) bool { return len(text) > 0 && !seal.IsText(text) }

func hasClearHeader(lines []byte, name string) bool {
	for line := range bytes.Lines(lines) {
		if found, value := cutLine(line); isHeader(found, name) && isClearText(value) {
			return true
		}
	}
	return false
}

// Covers reports whether the subject allows every field of a message to carry label. [Finder.Declared] errs
// towards finding a declared field, but this errs the other way: a key must be spelled as it is declared, and
// a body that cannot be read is not covered.
func (f *Finder) Covers(terms *config.Terms, body *format.Body, label labels.Label) bool {
	if len(body.Data()) == 0 || label.FlowsTo(terms.Limit) {
		return true
	}
	tree, err := body.Tree()
	if err != nil || tree.Kind(0) < format.Object {
		return false
	}
	f.paths.Reset()
	for _, param := range terms.Params {
		f.paths.Add(param.Path, format.OrDotted)
	}
	hits := f.paths.Find(tree)
	var covers func(i int, limit labels.Label) bool
	covers = func(i int, limit labels.Label) bool {
		for ; len(hits) > 0 && hits[0].Node <= i; hits = hits[1:] {
			if hits[0].Node == i && hits[0].Path != format.AnyPath {
				limit = limit.Join(terms.Params[hits[0].Path].Label)
			}
		}
		if label.FlowsTo(limit) {
			return true
		}
		for child := i + 1; child < tree.End(i); child = tree.End(child) {
			if !covers(child, limit) {
				return false
			}
		}
		return tree.End(i) > i+1 // an empty object or array is a value like any other
	}
	return tree.Len() == 1 || covers(0, terms.Limit)
}
