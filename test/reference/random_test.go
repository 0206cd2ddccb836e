package reference

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

type dice struct{ *rand.Rand }

func newDice(seed, stream uint64) dice { return dice{rand.New(rand.NewPCG(seed, stream))} }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func pick[T any](d dice, from ...T) T { return from[d.IntN(len(from))] }

const everySubject = "s.>"

// The names are few, so that paths, patterns and bodies often meet.
var (
	subjects = []string{"s.a.x", "s.a.x", "s.a.y", "s.b.x"}
	patterns = []string{everySubject, "s.a.*", "s.*.x", "s.a.x"}
	// Each of these paths is in doc.proto.
	namedPaths    = []string{"id", "kind", "name", "card", "n", "ok", "tags", "meta", "meta.id", "meta.name", "meta.card", "meta.n", "items.id", "items.card", "items.meta.name", "attrs.name"}
	wildcardPaths = []string{">", ">", ">", "*", "meta.>", "meta.*", "items.>", "items.*", "*.card", "*.id", "attrs.*"}
	paramPaths    = []string{"name", "card", "n", "tags", "meta", "meta.name", "meta.*", "items.id", "attrs.*"}
	sealedPaths   = []string{"card", "card", "name", "meta.card", "items.card", "tags", "n", "attrs.*", "header:Token"}
	keyNames      = []string{"card", "name", "NAME", "meta", "n", "items", "tags"}
	raisedLabels  = []label{mid, mid, high, high, lowEU, midPHI}
)

// newFile returns a random file. A few have a fault, such as two secrets on one path.
func newFile(seed uint64) *file {
	d := newDice(seed, 0)
	f := &file{format: pick(d, "json", "json", "msgpack", protobuf), encrypt: d.oneIn(3), readers: []label{low, top}}
	f.sender = sender{clearance: top, holds: pick(d, low, mid, high, high, midPHI, top), labelling: pick(d, "floating", "floating", "floating", "declared")}
	if d.oneIn(10) {
		f.sender.clearance = f.sender.holds.join(mid)
	}
	for _, clearance := range []label{mid, high, lowEU, midEU, midPHI} {
		if d.oneIn(2) {
			f.readers = append(f.readers, clearance)
		}
	}
	secretOf := map[string]string{}
	for _, path := range sealedPaths {
		secretOf[path] = pick(d, "address", "card", "card", "token")
	}
	for _, pattern := range patterns {
		if pattern == everySubject || d.oneIn(2) {
			f.subjects = append(f.subjects, d.entry(pattern, secretOf))
		}
	}
	for range d.IntN(7) {
		f.releases = append(f.releases, d.release())
	}
	for d.oneIn(3) {
		f.rules = append(f.rules, d.rule())
	}
	return f
}

func (d dice) entry(pattern string, secretOf map[string]string) entry {
	e := entry{pattern: pattern, max: pick(d, low, mid, top, top)}
	for side := range 2 {
		e.params[side], e.sealed[side] = map[string]label{}, map[string]string{}
		if d.oneIn(8 - 4*side) {
			e.level[side] = pick(d, raisedLabels...)
		}
		// The key returns holds a label or a mapping, and never both.
		for d.oneIn(3) && (side == 0 || e.level[side] == low) {
			e.params[side][pick(d, paramPaths...)] = pick(d, raisedLabels...)
		}
		for d.oneIn(3) {
			path := pick(d, sealedPaths...)
			e.sealed[side][path] = secretOf[path]
		}
	}
	if d.oneIn(4) {
		e.view = new(e.level[0].join(pick(d, low, low, mid)))
	}
	return e
}

func (d dice) release() release {
	r := release{pattern: pick(d, append(patterns, everySubject)...), isReply: d.oneIn(3), fields: map[string]string{}, strict: d.oneIn(10)}
	r.to = pick(d, low, low, low, mid, mid, lowEU, midPHI, high)
	for range d.IntN(5) {
		r.fields[pick(d, namedPaths...)] = pick(d, "any", "any", "any", "any", "any", "hidden", "hidden", "blank", "text", "number", oneOfTwo)
	}
	for d.oneIn(2) {
		r.fields[pick(d, wildcardPaths...)] = "any"
	}
	if d.oneIn(12) {
		r.fields[pick(d, wildcardPaths...)] = pick(d, "text", "hidden", "blank")
	}
	if d.oneIn(5) {
		r.when = object{"kind": pick(d, "audit", "order")}
		delete(r.fields, "kind")
	}
	for d.oneIn(3) {
		r = r.excepting(pick(d, keyNames...))
	}
	if d.oneIn(3) {
		r.headers = []string{pick(d, "Trace", "Token")}
	}
	return r
}

// excepting returns the release with a further name under except, unless one of its paths has that key.
func (r release) excepting(name string) release {
	for path := range r.fields {
		if isExcepted(release{except: []string{name}}, place{path}) {
			return r
		}
	}
	r.except = append(slices.Clip(r.except), name)
	return r
}

func (d dice) rule() rule {
	r := rule{kind: pick(d, denySending, denyView, denyDelivery, classify, classify), field: "ok", value: true, label: pick(d, raisedLabels...)}
	if d.oneIn(2) {
		r.field, r.value = "kind", "audit"
	}
	return r
}

// message returns a random message in a format. Only protobuf keeps it to doc.proto.
func (d dice) message(format string) message {
	m := message{subject: pick(d, subjects...), isReply: d.oneIn(3), content: content{Body: d.doc(0, format != protobuf), Headers: map[string]string{}}}
	for _, name := range []string{"Trace", "Token"} {
		if d.oneIn(3) {
			m.Headers[name] = d.text()
		}
	}
	return m
}

func (d dice) text() string { return fmt.Sprintf("v%06d", d.IntN(1_000_000)) }

func (d dice) doc(depth int, isLoose bool) object {
	doc := object{"id": d.text()}
	sometimes := func(n int, key string, value any) {
		if d.oneIn(n) {
			doc[key] = value
		}
	}
	sometimes(2, "kind", pick(d, "audit", "order", "other"))
	sometimes(2, "name", d.text())
	sometimes(2, "card", d.text())
	sometimes(20, "card", "")
	sometimes(3, "n", float64(1+d.IntN(1000)))
	sometimes(3, "ok", d.oneIn(2))
	sometimes(4, "tags", []any{d.text(), d.text()})
	sometimes(4, "attrs", object{pick(d, "name", "x"): d.text(), pick(d, "card", "y"): d.text()})
	if depth < 2 {
		sometimes(2+2*depth, "meta", d.doc(depth+1, isLoose))
		sometimes(3+6*depth, "items", []any{d.doc(depth+1, isLoose), d.doc(2, isLoose)})
	}
	if isLoose {
		sometimes(6, pick(d, "Card", "NAME", "meta.card", "meta.name", "other"), d.text())
		sometimes(6, pick(d, "card", "name", "meta", "items", "tags"),
			pick[any](d, nil, true, 7.0, d.text(), object{}, []any{}, object{"id": d.text()}, []any{d.text(), nil, []any{d.text()}, object{"card": d.text()}}))
	}
	return doc
}
