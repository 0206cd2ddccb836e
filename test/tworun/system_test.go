package tworun

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

type dice struct{ *rand.Rand }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func pick[T any](d dice, from ...T) T { return from[d.IntN(len(from))] }

const lowest, top = "low", "high+phi"

// cut parts the lattice in two. The public labels are those that flow to the last of them.
type cut struct{ public, secret []string }

func (c cut) observer() string { return c.public[len(c.public)-1] }

var cuts = []cut{
	{[]string{"low"}, []string{"high"}},
	{[]string{"low"}, []string{"mid", "low+phi", "high"}},
	{[]string{"low", "mid"}, []string{"high", "mid+phi"}},
	{[]string{"low", "low+phi"}, []string{"mid", "high+phi"}},
	{[]string{"low", "mid", "high"}, []string{"low+phi"}},
}

// class is what sluice.yaml says of a subject. A subject is <medium>.<class>.<token>.
type class string

const (
	news  class = "news"  // nothing
	staff class = "staff" // a public level
	ward  class = "ward"  // a secret level
	mixed class = "mixed" // a secret max
	admit class = "admit" // the field p is secret
	later class = "later" // nothing until the reload, and then a secret level
	ask   class = "ask"   // replies are secret
	desk  class = "desk"  // nothing, and a declassify rule releases an empty object there
	card  class = "card"  // a secret max, and a view at the lowest level
	form  class = "form"  // the field p is secret, and a view leaves it out
	query class = "query" // the field p of replies is secret
	order class = "order" // the fields s and k are sealed, in replies too
	void  class = "void"  // nothing, and nobody listens
)

// medium is what carries a message: the bus alone, a stream or a bucket.
type medium struct{ prefix, stream string }

var (
	live   = medium{"live", ""}
	stores = []medium{{"rec", "REC"}, {"$KV.box", "KV_box"}}

	storedClasses = []class{news, staff, ward, mixed, admit, later, card, form, order}
	heardClasses  = append([]class{ask, desk, query}, storedClasses...)
)

type place struct {
	medium
	class class
}

func (p place) subject(token string) string { return p.prefix + "." + string(p.class) + "." + token }

// classOf returns the class of a subject, or "" for an inbox.
func classOf(subject string) class {
	for _, m := range append([]medium{live}, stores...) {
		if rest, ok := strings.CutPrefix(subject, m.prefix+"."); ok {
			name, _, _ := strings.Cut(rest, ".")
			return class(name)
		}
	}
	return ""
}

const floating, declared, tracked = "floating", "declared", "tracked"

// role is a service's entry in sluice.yaml, and what it subscribes to.
type role struct {
	name, labelling, clearance, holds string
	showLabels                        bool
	// knowsSecrets is set if it starts with data that differs between the runs.
	knowsSecrets bool
	listens      []class
}

// The services that the moves know by name. The spy is low, and only listens. The
// releaser has the declassify rule, users has views, and trial is in audit mode.
const spy, releaser, users, trial = "spy", "releaser", "users", "trial"

type system struct {
	cut
	seed uint64
	// length is the number of steps in a run.
	length    int
	roles     []*role
	encrypted bool
	// terms has the label in the entry of each class.
	terms map[class]string
}

func newSystem(seed uint64) *system {
	d := dice{rand.New(rand.NewPCG(seed, 0))}
	s := &system{seed: seed, length: 200, encrypted: seed%2 == 0, cut: pick(d, cuts...), terms: map[class]string{}}
	s.terms[staff] = pick(d, s.public...)
	for _, each := range []class{ward, mixed, admit, later, ask, form, query, order} {
		s.terms[each] = pick(d, s.secret...)
	}
	s.terms[card] = top
	holder := func(name, labelling string) *role {
		return &role{name: name, labelling: labelling, clearance: top, holds: pick(d, s.secret...), knowsSecrets: true}
	}
	s.roles = []*role{
		{name: spy, labelling: floating, clearance: s.observer(), holds: lowest},
		{name: "kiosk", labelling: floating, clearance: s.observer(), holds: lowest},
		{name: "clerk", labelling: pick(d, floating, declared, tracked), clearance: pick(d, s.public...), holds: lowest},
		{name: "relay", labelling: floating, clearance: top, holds: lowest},
		{name: "nurse", labelling: floating, clearance: pick(d, s.secret...), holds: lowest},
		holder("lab", floating), holder("doctor", declared), holder("router", tracked), holder(releaser, floating),
		holder(users, floating), holder(trial, floating),
	}
	for _, each := range s.roles {
		each.showLabels = each.labelling == tracked || d.oneIn(2)
		for _, heard := range heardClasses {
			if each.name == spy || d.oneIn(2) {
				each.listens = append(each.listens, heard)
			}
		}
	}
	return s
}

func (s *system) isLow(r *role) bool { return slices.Contains(s.public, r.clearance) }

// yaml returns the system's sluice.yaml, before or after the reload.
func (s *system) yaml(reloaded bool) string {
	further := map[string]string{trial: ", mode: audit", users: fmt.Sprintf(releases, s.secret[0])}
	var text strings.Builder
	fmt.Fprintf(&text, "levels: [low, mid, high]\ntags: [phi]\npolicy: [rules.rego]\nencrypt: %t\n", s.encrypted)
	fmt.Fprintf(&text, "secrets:\n  note: {label: %s}\n  key: {label: %[1]s, stable: true}\nservices:\n", s.terms[order])
	for _, r := range s.roles {
		fmt.Fprintf(&text, "  %s: {labelling: %s, clearance: %s, holds: %s, show_labels: %t%s}\n", r.name, r.labelling, r.clearance, r.holds, r.showLabels, further[r.name])
	}
	fmt.Fprintf(&text, "subjects:\n  %s: {max: %s}\n", gossip, s.observer())
	declare := func(m medium, c class, entry string) {
		fmt.Fprintf(&text, "  %s: {"+entry+"}\n", place{m, c}.subject(">"), s.terms[c])
	}
	declare(live, ask, "returns: %s")
	declare(live, query, "returns: {p: %s}")
	declare(live, order, "max: %s, sealed: &sealed {s: note, k: key}, returns_sealed: *sealed")
	for _, m := range stores {
		declare(m, order, "max: %s, sealed: *sealed, view: low")
	}
	for _, m := range append([]medium{live}, stores...) {
		declare(m, staff, "level: %s")
		declare(m, ward, "level: %s")
		declare(m, mixed, "max: %s")
		declare(m, admit, "params: {p: %s}")
		declare(m, card, "max: %s, view: low")
		declare(m, form, "params: {p: %s}, view: low")
		if reloaded {
			declare(m, later, "level: %s")
		}
	}
	return text.String()
}

// releases gives two views: the lowest has the field q, and a secret one p as well.
const releases = `, releases: [
    {subject: &released [live.card.>, rec.card.>, $KV.box.card.>, live.news.>, rec.news.>, live.mixed.>, "*.order.>"], fields: [q], headers: [Trace]},
    {subject: *released, to: %s, fields: [q, p]},
    {replies: [live.news.>, live.card.>, live.mixed.>, live.ward.>, live.order.>], fields: [q]}]`

// rules has the policy, given a secret label. The services lean on classify and deny as they do on labels.
const rules = `package sluice

classify contains %q if input.payload.graded

deny contains "vetoed" if {
	input.action in {"publish", "reply"}
	input.payload.vetoed
}

declassify := {"to": "low", "reason": "fixed text"} if {
	input.action == "publish"
	input.service.name == "releaser"
	input.subject == "live.desk.next"
	input.payload == {}
}
`
