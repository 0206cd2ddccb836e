// Package fields finds the fields that a subject labels in a body of any format,
// takes them out, and names the paths of a body without showing its values.
package fields

import (
	"bytes"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/labels"
)

// MaxDepth is the nesting beyond which a body counts as holding every field.
const MaxDepth = format.MaxDepth

// Finder holds working memory. It is for one goroutine, and its zero value works.
type Finder struct {
	scanner scanner
	tree    format.Tree
	trails  []trail
	hits    []hit
	marks   []format.Action
	written []byte
	seen    map[uint64]bool
}

// trail is a param whose name the keys so far are the start of.
type trail struct {
	param int
	rest  string
}

// hit is a value that is a param. One that could be any has the param anyParam.
type hit struct{ node, param int32 }

const anyParam = -1

func (h hit) label(params []config.Param) labels.Label {
	if h.param == anyParam {
		return config.JoinParams(params)
	}
	return params[h.param].Label
}

// Declared returns a message's declared label: the subject's level joined with
// the params that body may hold.
func (f *Finder) Declared(terms *config.Terms, body []byte) labels.Label {
	if len(terms.Params) == 0 {
		return terms.Level
	}
	return terms.Level.Join(f.Held(terms.Format, terms.Params, body))
}

// DeclaredReply is [Finder.Declared] for a reply to a request on a subject with the given terms.
func (f *Finder) DeclaredReply(terms *config.Terms, body []byte) labels.Label {
	if len(terms.ReturnFields) == 0 {
		return terms.Returns
	}
	return terms.Returns.Join(f.Held(terms.ReturnsFormat, terms.ReturnFields, body))
}

// Held returns the join of the params that body may hold. It errs towards
// holding, since the receiver's decoder is unknown: keys match in any case and
// however escaped, and a path may start afresh in any array. A body holds
// everything if it is not an object or an array of them in its format, or has a
// part that is [format.Opaque].
func (f *Finder) Held(in *format.Format, params []config.Param, body []byte) (label labels.Label) {
	switch {
	case len(params) == 0 || len(body) == 0:
		return label
	case in == nil:
		return f.scanner.held(params, body)
	case f.tree.Parse(in, body) != nil:
		return config.JoinParams(params)
	}
	for _, hit := range f.find(&f.tree, params) {
		label = label.Join(hit.label(params))
	}
	return label
}

// Above appends to marks one mark for each value of tree: Drop for one that is,
// or may be, a param which does not flow to label, and Keep for any other.
func (f *Finder) Above(marks []format.Action, tree *format.Tree, params []config.Param, label labels.Label) []format.Action {
	base := len(marks)
	marks = slices.Grow(marks, tree.Len())[:base+tree.Len()]
	for i := range tree.Len() {
		marks[base+i] = format.Keep
	}
	for _, hit := range f.find(tree, params) {
		if !hit.label(params).FlowsTo(label) {
			marks[base+int(hit.node)] = format.Drop
		}
	}
	return marks
}

func (f *Finder) find(tree *format.Tree, params []config.Param) []hit {
	f.trails, f.hits = f.trails[:0], f.hits[:0]
	f.startTrails(params)
	f.follow(tree, params, 0, 0, false)
	return f.hits
}

func (f *Finder) startTrails(params []config.Param) {
	for i, param := range params {
		f.trails = append(f.trails, trail{i, param.Name})
	}
}

// follow looks for params in value i, which the trails from the given one on have reached.
func (f *Finder) follow(tree *format.Tree, params []config.Param, i, from int, isNamed bool) {
	end := len(f.trails)
	switch kind := tree.Kind(i); {
	case kind == format.Opaque || kind.IsScalar() && !isNamed:
		f.hits = append(f.hits, hit{int32(i), anyParam})
	case kind == format.Array:
		if from == end || f.trails[end-1] != (trail{len(params) - 1, params[len(params)-1].Name}) {
			f.startTrails(params)
		}
		for child := i + 1; child < tree.End(i); child = tree.End(child) {
			f.follow(tree, params, child, from, isNamed)
		}
	case kind == format.Object:
		for child := i + 1; child < tree.End(i); child = tree.End(child) {
			key, otherKey := tree.Key(child), jsonName(tree, child)
			for _, t := range f.trails[from:end] {
				rest, ok := advance(t.rest, key)
				if !ok && otherKey != "" {
					rest, ok = advance(t.rest, []byte(otherKey))
				}
				if ok && rest == "" {
					f.hits = append(f.hits, hit{int32(child), int32(t.param)})
				} else if ok {
					f.trails = append(f.trails, trail{t.param, rest})
				}
			}
			f.follow(tree, params, child, end, true)
			f.trails = f.trails[:end]
		}
	}
	f.trails = f.trails[:end]
}

// advance returns what is left of a dotted name after key, which may have dots itself.
func advance(name string, key []byte) (rest string, ok bool) {
	for more := true; more && name != ""; {
		var want string
		var got []byte
		want, name, _ = strings.Cut(name, ".")
		if got, key, more = bytes.Cut(key, []byte(".")); !bytes.EqualFold(got, []byte(want)) {
			return "", false
		}
	}
	return name, true
}

func jsonName(tree *format.Tree, i int) string {
	name, _ := tree.JSONName(i)
	return name
}
