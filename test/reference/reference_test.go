package reference

import (
	"maps"
	"slices"
	"strings"
)

// face is a message, or a view of it, with its label.
type face struct {
	label label
	content
}

// sending is one message under one file. Its methods are the rules of docs/views.md.
type sending struct {
	*file
	message
	// The terms are what all the matching entries under subjects add up to.
	level, limit label
	promise      *label
	params       map[string]label
	sealed       map[string]string
	grants       []*grant
	// sent has what leaves for the readers up to each bound.
	sent map[label]map[label]face
	// met names the features and refusals that the message has run into.
	met map[string]bool
}

func newSending(f *file, m message) *sending {
	s := &sending{file: f, message: m, params: map[string]label{}, sealed: map[string]string{}, sent: map[label]map[label]face{}, met: map[string]bool{}}
	for _, e := range s.entries() {
		s.level = s.level.join(e.level[m.side()])
		s.limit = s.limit.join(e.level[0]).join(e.max)
		for path, l := range e.params[m.side()] {
			s.params[path] = s.params[path].join(l)
		}
		for path, secret := range e.sealed[m.side()] {
			s.sealed[path], s.limit = secret, s.limit.join(secrets[secret])
		}
		if e.view != nil && !m.isReply && (s.promise == nil || e.view.flowsTo(*s.promise)) {
			s.promise = e.view
		}
	}
	if m.isReply {
		s.limit = top // only the caller's clearance bounds a reply
	}
	s.findGrants()
	return s
}

func (m message) side() int {
	if m.isReply {
		return 1
	}
	return 0
}

func (s *sending) entries() []entry {
	return slices.DeleteFunc(slices.Clone(s.subjects), func(e entry) bool { return !matches(parts(e.pattern), parts(s.subject)) })
}

// gets returns what a reader may be given. That is one face or none, unless the policy refuses the
// view of its own clearance and leaves it several that are not above one another.
func (s *sending) gets(reader label) (given []face) {
	bound := top
	if s.isReply {
		bound = reader // a reply leaves for its caller alone
	}
	if _, ok := s.sent[bound]; !ok {
		s.sent[bound] = s.faces(bound)
	}
	faces := s.sent[bound]
	candidates := slices.DeleteFunc(slices.Collect(maps.Values(faces)), func(f face) bool { return !f.label.flowsTo(reader) })
	if own, ok := faces[reader]; ok && own.label.flowsTo(reader) {
		candidates = []face{own}
	}
	for _, f := range candidates {
		if f = s.open(f, reader); !s.denies(denyDelivery, f.Body) {
			given = append(given, f)
		}
	}
	return given
}

// faces returns what leaves the sender for each clearance, up to a bound.
func (s *sending) faces(bound label) map[label]face {
	if s.denies(denySending, s.Body) {
		return nil
	}
	clearances := append([]label{low, s.sender.clearance}, s.readers...)
	for _, r := range s.releases {
		clearances = append(clearances, r.to)
	}
	if s.promise != nil {
		clearances = append(clearances, s.promise.join(s.level))
	}
	wholes, views, spoiled := map[label]face{}, map[label]face{}, false
	whole := face{s.wholeLabel(), s.content}
	// What classify finds must fit the subject too, as far as the declared fields do not account for it.
	fitsSubject := s.known().flowsTo(s.limit) && s.classified(s.Body).flowsTo(s.limit.join(s.declaredLabel()))
	for _, clearance := range append(clearances, bound) {
		if clearance = clearance.meet(bound); fitsSubject && whole.label.flowsTo(clearance) {
			wholes[clearance] = whole
			continue
		}
		if fitsSubject && whole.label.flowsTo(bound) && s.isReply {
			continue
		}
		view, exists, isSpoiled := s.viewAt(clearance)
		view.label, spoiled = view.label.join(s.classified(view.Body)), spoiled || isSpoiled
		if exists && s.classified(view.Body).flowsTo(s.limit) && !s.denies(denySending, view.Body) && !s.denies(denyView, view.Body) {
			views[clearance] = view
		}
	}
	if !spoiled {
		maps.Copy(wholes, views)
	}
	if s.promise != nil && !slices.ContainsFunc(slices.Collect(maps.Values(wholes)), func(f face) bool { return f.label.flowsTo(s.promise.join(s.level)) }) {
		s.met["a broken promise"] = true
		return nil
	}
	return wholes
}

// context is the label of all but the declared fields.
func (s *sending) context() label { return s.known().join(s.classified(s.Body)) }

func (s *sending) wholeLabel() label { return s.context().join(s.declaredLabel()) }

// known is the label that the sender and the subject give every message.
func (s *sending) known() label {
	if s.sender.labelling == "floating" {
		return s.level.join(s.sender.holds)
	}
	return s.level
}

// declaredLabel joins the labels of the declared fields that the message holds.
func (s *sending) declaredLabel() (l label) {
	visit(s.Body, nil, func(at place, value any) {
		if l = l.join(s.paramAt(at)); s.isClear(value, at) {
			l = l.join(secrets[s.secretAt(at)])
		}
	})
	for name := range s.Headers {
		l = l.join(secrets[s.sealed["header:"+name]])
	}
	return l
}

// paramAt returns the label that params or returns give the value at a place, unless sealing protects it as well.
func (s *sending) paramAt(at place) (l label) {
	for path, each := range s.params {
		if declares(path, at) && (s.secretAt(at) == "" || !each.flowsTo(secrets[s.secretAt(at)])) {
			l = l.join(each)
		}
	}
	return l
}

func (s *sending) secretAt(at place) string { return s.sealed[s.sealedPathAt(at)] }

func (s *sending) sealedPathAt(at place) string {
	for path := range s.sealed {
		if protects(parts(path), at.keys()) {
			return path
		}
	}
	return ""
}

// isClear reports whether a value lies at a sealed path and tells anything. An array counts item by item.
func (s *sending) isClear(value any, at place) bool {
	_, isArray := value.([]any)
	return s.secretAt(at) != "" && !isArray && value != nil && value != ""
}

// visitSealed calls see for each value at a sealed path, with the treatment that a view gives it.
func (s *sending) visitSealed(see func(at place, path string, how treatment)) {
	visit(s.Body, nil, func(at place, value any) {
		if s.isClear(value, at) {
			see(at, s.sealedPathAt(at), sealed)
		} else if s.secretAt(at) != "" && len(children(value)) == 0 {
			see(at, s.sealedPathAt(at), kept)
		}
	})
}

func (s *sending) fires(r rule, body any) bool {
	fields, _ := body.(object)
	return fields[r.field] == r.value
}

func (s *sending) denies(kind ruleKind, body any) bool {
	denied := slices.ContainsFunc(s.rules, func(r rule) bool { return r.kind == kind && s.fires(r, body) })
	s.met["a deny rule"] = s.met["a deny rule"] || denied
	return denied
}

func (s *sending) classified(body any) (l label) {
	for _, r := range s.rules {
		if r.kind == classify && s.fires(r, body) {
			l, s.met["a classify rule"] = l.join(r.label), true
		}
	}
	return l
}

// sealedValue stands for the sealed text of a value.
type sealedValue struct {
	secret string
	value  any
}

// someSealedText is how any sealed text is written when two bodies are compared.
const someSealedText = "<sealed>"

func (sealedValue) MarshalText() ([]byte, error) { return []byte(someSealedText), nil }

// open gives a reader the sealed values that it is cleared for, where they lie at exactly a sealed path.
func (s *sending) open(f face, reader label) face {
	f.Body = rewrite(f.Body, nil, func(at place, value any) any {
		text, ok := value.(sealedValue)
		isExact := slices.ContainsFunc(slices.Collect(maps.Keys(s.sealed)), func(path string) bool { return matches(parts(path), at.keys()) })
		if !ok || !isExact || !secrets[text.secret].flowsTo(reader) {
			return value
		}
		f.label, s.met["an opened value"] = f.label.join(secrets[text.secret]), true
		return text.value
	})
	f.Headers = maps.Clone(f.Headers)
	for name, value := range f.Headers {
		if needed := secrets[s.sealed["header:"+name]]; strings.HasPrefix(value, someSealedText) && needed.flowsTo(reader) {
			f.Headers[name], f.label = s.Headers[name], f.label.join(needed)
		}
	}
	return f
}

// rewrite returns a copy of a body with each scalar replaced.
func rewrite(value any, at place, replace func(at place, scalar any) any) any {
	switch value := value.(type) {
	case object:
		copied := object{}
		for key, child := range value {
			copied[key] = rewrite(child, at.then(key), replace)
		}
		return copied
	case []any:
		copied := []any{}
		for i, item := range value {
			copied = append(copied, rewrite(item, at.then(index(i)), replace))
		}
		return copied
	}
	return replace(at, value)
}
