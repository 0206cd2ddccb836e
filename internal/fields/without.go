package fields

import (
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/labels"
)

// ErrNoFields is the error for a body that is a single value.
const ErrNoFields = format.Error("has no fields")

// Trimmed is a body less some of its declared fields. It holds until the Finder's next call.
type Trimmed struct {
	// Body is the one that was given, if nothing was left out.
	Body []byte
	// Label is the join of the params that Body still holds.
	Label   labels.Label
	LeftOut LeftOut
}

// Without returns body less all that [Finder.Held] would take for a param which
// does not flow to label. Its error is a [format.Error].
func (f *Finder) Without(in *format.Format, params []config.Param, body []byte, label labels.Label) (Trimmed, error) {
	if len(body) == 0 || config.JoinParams(params).FlowsTo(label) {
		return Trimmed{Body: body, Label: f.Held(in, params, body)}, nil
	}
	tree := &f.tree
	if err := tree.Parse(in, body); err != nil {
		return Trimmed{}, err
	}
	if f.marks = f.Above(f.marks[:0], tree, params, label); f.marks[0] == format.Drop {
		return Trimmed{}, ErrNoFields
	}
	for i := 0; i < tree.Len(); i++ {
		if f.marks[i] == format.Drop {
			clear(f.marks[i:tree.End(i)])
			i = tree.End(i) - 1
		}
	}
	trimmed := Trimmed{Body: body, LeftOut: f.LeftOut(Omissions{Tree: tree, Marks: f.marks})}
	for _, hit := range f.hits {
		if f.marks[hit.node] == format.Keep {
			trimmed.Label = trimmed.Label.Join(hit.label(params))
		}
	}
	if trimmed.LeftOut.Hash != 0 {
		f.written = tree.Append(f.written[:0], format.Edits{Actions: f.marks})
		trimmed.Body = f.written
	}
	return trimmed, nil
}

// Covers reports whether every field of body may carry label. Where
// [Finder.Held] errs towards holding a field, this errs against: a key must be
// spelled as declared, and a body that cannot be read is not covered.
func (f *Finder) Covers(terms *config.Terms, body []byte, label labels.Label) bool {
	if len(body) == 0 || label.FlowsTo(terms.Limit) {
		return true
	}
	if len(terms.Params) == 0 || f.tree.Parse(terms.Format, body) != nil || f.tree.Kind(0) < format.Object {
		return false
	}
	f.trails = f.trails[:0]
	f.startTrails(terms.Params)
	return f.tree.Len() == 1 || f.covers(terms.Params, 0, 0, terms.Limit, label)
}

// covers is Covers for value i, which may carry limit by the params around it.
func (f *Finder) covers(params []config.Param, i, from int, limit, label labels.Label) bool {
	tree, end := &f.tree, len(f.trails)
	if label.FlowsTo(limit) {
		return true
	}
	for child := i + 1; child < tree.End(i); child = tree.End(child) {
		inner, innerFrom := limit, from
		if tree.Kind(i) == format.Object {
			innerFrom = end
			for _, t := range f.trails[from:end] {
				rest, ok := cutKey(t.rest, string(tree.Key(child)))
				if !ok {
					rest, ok = cutKey(t.rest, jsonName(tree, child))
				}
				if ok && rest == "" {
					inner = inner.Join(params[t.param].Label)
				} else if ok {
					f.trails = append(f.trails, trail{t.param, rest})
				}
			}
		}
		if !f.covers(params, child, innerFrom, inner, label) {
			return false
		}
		f.trails = f.trails[:end]
	}
	return tree.End(i) > i+1 // an empty object or array is a value like any other
}

// cutKey takes key, exactly, off the start of a dotted name.
func cutKey(name, key string) (rest string, ok bool) {
	switch {
	case name == key:
		return "", true
	case len(name) > len(key) && name[len(key)] == '.' && name[:len(key)] == key:
		return name[len(key)+1:], true
	}
	return "", false
}
