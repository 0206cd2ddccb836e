package model

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// label is a rank and a set of tags. The zero label is the lowest.
type label struct {
	level int
	tags  uint
}

// unknown is a name that the lattice lacks. It is above every clearance.
var unknown = label{level: 99}

func (a label) flowsTo(b label) bool { return a.level <= b.level && a.tags&^b.tags == 0 }

func (a label) meet(b label) label { return label{min(a.level, b.level), a.tags & b.tags} }

func join(labels ...label) (all label) {
	for _, each := range labels {
		all = label{max(all.level, each.level), all.tags | each.tags}
	}
	return all
}

func (a label) String() string {
	if a.level == unknown.level {
		return "?"
	}
	text := fmt.Sprint("l", a.level)
	for tag := range maxTags {
		if a.tags&(1<<tag) != 0 {
			text += fmt.Sprint("+t", tag)
		}
	}
	return text
}

const (
	maxLevels, maxTags = 4, 3
	// bare is the labelling of the one client that has no sidecar.
	floating, declared, tracked, bare = "floating", "declared", "tracked", "bare"
)

type service struct {
	name, labelling  string
	clearance, holds label
	audit            bool
	// unlisted is the one subject that its publishes leave out, if it has that list.
	unlisted *subject
	// releases has the label of the view of what it publishes on a subject, and replyReleases of what it answers there.
	releases, replyReleases map[*subject]label
}

// terms are the labels of an entry under subjects. Param is that of the field "p".
type terms struct{ level, max, param, returns label }

type subject struct {
	name string
	terms
	// declared is false for a subject without an entry, and shared is true for one that the wildcard covers.
	declared, shared bool
	to               *service
	listeners        []*service
	// view is the label at which every message is promised to be readable, if any.
	view *label
	// secret is what the field "s" is sealed as, if anything.
	secret *secret
}

type system struct {
	levels, tags int
	services     []*service
	subjects     []*subject
	// stored are the subjects of the system's stream, which is named by the prefix.
	stored    []*subject
	prefix    string
	encrypted bool
	wildcard  terms
	secrets   []*secret
}

// dice makes the random choices of one system.
type dice struct {
	*rand.Rand
	levels, tags int
}

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d dice) anyLabel() label { return label{d.IntN(d.levels), d.UintN(1 << d.tags)} }

// lowLabel and highLabel lean far enough for most traffic to pass.
func (d dice) lowLabel() label  { return d.anyLabel().meet(d.anyLabel()) }
func (d dice) highLabel() label { return join(d.anyLabel(), d.anyLabel()) }

func (d dice) sometimes(n int, some label) label {
	if d.oneIn(n) {
		return some
	}
	return label{}
}

func pick[T any](d dice, from []T) T { return from[d.IntN(len(from))] }

// newSystem returns a random system. No other uses its prefix, so all can share a bus.
func newSystem(seed uint64, prefix string) (*system, dice) {
	d := dice{Rand: rand.New(rand.NewPCG(seed, 0))}
	d.levels, d.tags = 2+d.IntN(maxLevels-1), d.IntN(maxTags+1)
	s := &system{levels: d.levels, tags: d.tags, prefix: prefix, wildcard: terms{level: d.sometimes(3, d.lowLabel()), max: d.anyLabel()}}
	for i, labelling := range []string{floating, declared, tracked, pick(d, []string{floating, declared, tracked}), floating} {
		added := &service{name: fmt.Sprint("s", i), labelling: labelling, clearance: d.highLabel(), audit: d.oneIn(8)}
		added.holds = d.sometimes(3, d.anyLabel()).meet(added.clearance)
		s.services = append(s.services, added)
	}
	wrapped := s.services
	s.services = append(s.services, &service{name: "legacy", labelling: bare})
	for i := range 6 {
		added := &subject{name: fmt.Sprintf("%s.own.m%d", prefix, i), declared: !d.oneIn(6), shared: d.oneIn(3)}
		if added.shared {
			added.name = fmt.Sprintf("%s.shared.m%d", prefix, i)
		}
		if added.declared {
			added.terms = terms{d.sometimes(2, d.lowLabel()), d.sometimes(2, d.highLabel()), d.sometimes(2, d.highLabel()), d.sometimes(2, d.anyLabel())}
			if d.oneIn(2) {
				added.to = pick(d, wrapped)
			}
		}
		for _, listener := range s.services {
			if listener == added.to || d.oneIn(3) {
				added.listeners = append(added.listeners, listener)
			}
		}
		s.subjects = append(s.subjects, added)
	}
	for i := range 2 {
		declared := terms{level: d.sometimes(2, d.lowLabel()), max: d.sometimes(2, d.highLabel()), param: d.sometimes(2, d.anyLabel())}
		s.stored = append(s.stored, &subject{name: fmt.Sprintf("%s.stored.m%d", prefix, i), terms: declared, declared: true})
	}
	pick(d, wrapped).unlisted = pick(d, s.subjects)
	return s, d
}

func (s *system) addViews(d dice) {
	for _, on := range slices.Concat(s.subjects, s.stored) {
		if on.declared && !on.shared && d.oneIn(3) {
			on.param, on.view = label{}, new(join(on.level, d.lowLabel().meet(on.max)))
		}
	}
	for _, each := range s.services {
		if each.labelling == bare || each.audit || d.oneIn(2) {
			continue
		}
		each.releases, each.replyReleases = map[*subject]label{}, map[*subject]label{}
		for _, on := range slices.Concat(s.subjects, s.stored) {
			to := join(on.level, d.sometimes(3, d.lowLabel())).meet(join(on.level, each.clearance))
			if on.shared {
				to = join(to, s.wildcard.level)
			}
			if d.oneIn(2) {
				each.releases[on] = to
			}
			if d.oneIn(2) {
				each.replyReleases[on] = d.sometimes(3, d.lowLabel()).meet(each.clearance)
			}
		}
	}
}

// yaml returns the system's sluice.yaml.
func (s *system) yaml() string {
	names := func(prefix string, count int) string {
		var all []string
		for i := range count {
			all = append(all, fmt.Sprint(prefix, i))
		}
		return strings.Join(all, ", ")
	}
	var text strings.Builder
	fmt.Fprintf(&text, "version: 1\nencrypt: %t\nlevels: [%s]\ntags: [%s]\n", s.encrypted, names("l", s.levels), names("t", s.tags))
	text.WriteString("secrets: {")
	for _, each := range s.secrets {
		fmt.Fprintf(&text, "%s: {label: %s, stable: %t}, ", each.name, each.label, each.stable)
	}
	text.WriteString("}\nservices:\n")
	for _, each := range s.services {
		if each.labelling != bare {
			fmt.Fprintf(&text, "  %s: {%s}\n", each.name, s.entryOf(each))
		}
	}
	fmt.Fprintf(&text, "subjects:\n  %s.shared.>: {level: %s, max: %s}\n", s.prefix, s.wildcard.level, s.wildcard.max)
	for _, each := range slices.Concat(s.subjects, s.stored) {
		if !each.declared {
			continue
		}
		fmt.Fprintf(&text, "  %s: {level: %s, max: %s, params: {p: %s}, returns: %s", each.name, each.level, each.max, each.param, each.returns)
		if each.view != nil {
			text.WriteString(", view: " + each.view.String())
		}
		if each.secret != nil {
			text.WriteString(", sealed: {s: " + each.secret.name + "}")
		}
		if each.to != nil {
			text.WriteString(", to: " + each.to.name)
		}
		text.WriteString("}\n")
	}
	return text.String()
}

func (s *system) entryOf(each *service) string {
	entry := fmt.Sprintf("clearance: %s, holds: %s, labelling: %s, show_labels: true", each.clearance, each.holds, each.labelling)
	if each.audit {
		entry += ", mode: audit"
	}
	var releases []string
	for _, on := range slices.Concat(s.subjects, s.stored) {
		if to, ok := each.releases[on]; ok {
			releases = append(releases, fmt.Sprintf("{subject: %s, to: %s, fields: [q, future]}", on.name, to))
		}
		if to, ok := each.replyReleases[on]; ok {
			releases = append(releases, fmt.Sprintf("{replies: %s, to: %s, fields: [result]}", on.name, to))
		}
	}
	if len(releases) > 0 {
		entry += ", releases: [\n    " + strings.Join(releases, ",\n    ") + "]"
	}
	if each.unlisted == nil {
		return entry
	}
	var listed []string
	for _, other := range slices.Concat(s.subjects, s.stored) {
		if other != each.unlisted {
			listed = append(listed, other.name)
		}
	}
	return entry + ", publishes: [" + strings.Join(listed, ", ") + "]"
}

// claim is what a sender says in its Sluice-* headers: nothing, a level, or a
// level with the labels of its context and of the fields "p" and "q".
type claim struct {
	hasLevel, hasParts bool
	level              label
	context, p, q      label
}

func (d dice) claim(sender *service) (c claim) {
	switch {
	case sender.labelling == bare, sender.labelling != tracked && !d.oneIn(4), d.oneIn(6):
		return c
	case !sender.audit && d.oneIn(8):
		return claim{hasLevel: true, level: unknown}
	case d.oneIn(2):
		return claim{hasLevel: true, level: d.lowLabel()}
	}
	c = claim{hasLevel: true, hasParts: true, context: d.sometimes(3, d.lowLabel()), p: d.sometimes(2, d.anyLabel()), q: d.sometimes(2, d.lowLabel())}
	c.level = join(c.context, c.p, c.q)
	return c
}
