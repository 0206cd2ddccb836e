package reference

import (
	"slices"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

// These hold Sluice against itself, so they do not depend on the reference being right.

func checkThatMoreClearanceGivesNoLess(t *testing.T, seed uint64, s *sending, got outcome, seen tally) {
	t.Helper()
	if s.met["a deny rule"] || s.met["a classify rule"] {
		return // a rule may refuse one view and pass another
	}
	for lower, less := range got {
		for _, higher := range s.readers {
			switch more, ok := got[higher]; {
			case !lower.flowsTo(higher):
			case !ok || len(beyond(less.content, more.content)) > 0:
				t.Errorf("with -seed %d -files 1:\n%s\n%s got %v, and %s got %v", seed, s, lower, less, higher, more)
			case more.String() != s.content.String() && len(beyond(more.content, less.content)) > 0:
				seen["a larger view"]++
			}
		}
	}
}

// protections each add one to a file.
var protections = []struct {
	name string
	// isOfRelease is set for one that matters only to a raised sender.
	isOfRelease bool
	add         func(d dice, f *file, e *entry, r *release)
}{
	{"a name under except", true, func(d dice, _ *file, _ *entry, r *release) { *r = r.excepting(pick(d, keyNames...)) }},
	{"a declared field", false, func(d dice, _ *file, e *entry, _ *release) {
		for side, path := range []string{pick(d, paramPaths...), pick(d, paramPaths...)} {
			if side == 0 || e.level[side] == low {
				e.params[side][path] = e.params[side][path].join(pick(d, raisedLabels...))
			}
		}
	}},
	{"a hidden field", true, func(d dice, _ *file, _ *entry, r *release) {
		path := pick(d, "id", "name", "card", "n")
		if !isExcepted(*r, place{path}) && (r.fields[path] == "" || r.fields[path] == "any") {
			r.fields[path] = pick(d, "hidden", "blank")
		}
	}},
	{"strict", true, func(_ dice, _ *file, _ *entry, r *release) { r.strict = true }},
	{"a rule", false, func(d dice, f *file, _ *entry, _ *release) { f.rules = append(f.rules, d.rule()) }},
	{"more under holds", false, func(_ dice, f *file, _ *entry, _ *release) { f.sender.holds = f.sender.clearance }},
}

func TestAddingAProtectionNeverReleasesMore(t *testing.T) {
	t.Parallel()
	url, seen := testbus.URL(t), tally{}
	for seed := *firstSeed; seed < *firstSeed+*files/2; seed++ {
		f, d := newFile(seed), newDice(seed, 3)
		// Taking a field out may rightly let a view pass that a rule, a shape or strict had stopped for that field.
		f.readers = slices.DeleteFunc(f.readers, func(reader label) bool { return reader.tags != 0 && reader != top })
		f.rules, f.releases = nil, append(f.releases, release{pattern: everySubject, isReply: d.oneIn(3), fields: map[string]string{pick(d, ">", ">", "*"): "any"}})
		for i, r := range f.releases {
			f.releases[i].strict = false
			for path, shape := range r.fields {
				if !conceals(shape) {
					r.fields[path] = "any"
				}
			}
		}
		protection := protections[seed%uint64(len(protections))]
		if protection.isOfRelease {
			f.sender = sender{top, top, "floating"}
		}
		protected := f.clone()
		protection.add(d, protected, &protected.subjects[0], &protected.releases[pick(d, len(f.releases)-1, d.IntN(len(f.releases)))])
		before, after := load(t, f), load(t, protected)
		if before == nil || after == nil {
			continue
		}
		without, with := startSidecars(t, url, before, f), startSidecars(t, url, after, protected)
		for range messagesPerFile {
			s := newSending(f, d.message(f.format))
			if slices.ContainsFunc(f.readers, func(reader label) bool { s.gets(reader); return s.met["a value that cannot be sealed"] }) {
				continue // and so may leaving out a value that cannot be sealed
			}
			had, ok := without.send(s.message)
			if !ok {
				continue
			}
			has, _ := with.send(s.message)
			for _, reader := range f.readers {
				if gained := beyond(has[reader].content, had[reader].content); len(gained) > 0 {
					t.Fatalf("with -seed %d -files 2, %s gave %s %q:\n%s\nwhich was:\n%s", seed, protection.name, reader, gained, newSending(protected, s.message), f.yaml())
				}
				if len(beyond(had[reader].content, has[reader].content)) > 0 {
					seen[protection.name]++
				}
			}
		}
		without.close()
		with.close()
	}
	var names []string
	for _, protection := range protections {
		names = append(names, protection.name)
	}
	seen.require(t, 3, names...)
}
