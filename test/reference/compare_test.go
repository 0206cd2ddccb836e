package reference

import (
	"cmp"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

const usualFiles, messagesPerFile = 80, 16

var (
	firstSeed = flag.Uint64("seed", 1, "the seed of the first random file")
	files     = flag.Uint64("files", usualFiles, "how many random files to try")
)

func TestSidecarsAgreeWithTheReference(t *testing.T) {
	t.Parallel()
	url, live, stored := testbus.URL(t), tally{}, tally{}
	operator := of(jetstream.New(testbus.Connect(t, url), jetstream.WithDefaultTimeout(testbus.Patience)))(t)
	for seed := *firstSeed; seed < *firstSeed+*files && !t.Failed(); seed++ {
		f, d := newFile(seed), newDice(seed, 1)
		engine := load(t, f)
		if engine == nil {
			continue
		}
		running := startSidecars(t, url, engine, f)
		for i := 0; i < messagesPerFile && !t.Failed(); i++ {
			s := newSending(f, d.message(f.format))
			if got, ok := running.send(s.message); ok {
				compare(t, seed, s, f.readers, got, live)
				checkThatMoreClearanceGivesNoLess(t, seed, s, got, live)
			}
			if !s.isReply && s.promise != nil {
				readers, got := running.store(operator, s)
				compare(t, seed, s, readers, got, stored)
			}
		}
		running.close()
	}
	live.require(t, 5, "a whole", "a view", "nothing", "a view of a reply", "a view in json", "a view in msgpack", "a view in "+protobuf,
		"an encrypted view", "two different views", "a larger view", "a sealed value", "an opened value", "a hidden value", "a misfit",
		"a deny rule", "a classify rule", "a broken promise", "a strict refusal", "a value that cannot be sealed")
	stored.require(t, 5, "a whole", "a view", "a sealed value", "an opened value")
}

// The command "sluice explain" must tell of the same faces. It caches no verdict, so it is given fewer files.
func TestExplainAgreesWithTheReference(t *testing.T) {
	t.Parallel()
	seen := tally{}
	for seed := *firstSeed; seed < *firstSeed+max(*files/4, 1) && !t.Failed(); seed++ {
		f, d := newFile(seed), newDice(seed, 2)
		engine := load(t, f)
		for i := 0; engine != nil && i < messagesPerFile/2 && !t.Failed(); i++ {
			s := newSending(f, d.message(f.format))
			compare(t, seed, s, f.readers, explain(t, engine, f, s.message), seen)
		}
	}
	seen.require(t, 3, "a whole", "a view", "nothing", "a view of a reply", "a sealed value")
}

// compare reports a disagreement with the smallest file and message that still show it.
func compare(t *testing.T, seed uint64, s *sending, readers []label, got outcome, seen tally) {
	t.Helper()
	text := disagreement(t, s, readers, got)
	if text == "" {
		seen.add(s, got)
		return
	}
	s = shrink(s, func(smaller *sending) bool {
		found := ""
		if engine := load(t, smaller.file); engine != nil {
			found = disagreement(t, smaller, smaller.readers, explain(t, engine, smaller.file, smaller.message))
		}
		text = cmp.Or(found, text)
		return found != ""
	})
	t.Errorf("with -seed %d -files 1:\n%s\n%s", seed, s, text)
}

func (s *sending) String() string {
	return fmt.Sprintf("%s%s%s, reply: %t, %s", s.yaml(), strings.TrimPrefix(s.rego(), "package sluice\n"), s.subject, s.isReply, s.content)
}

// disagreement describes the first reader that Sluice treated otherwise than the reference does, if there is one.
func disagreement(t *testing.T, s *sending, readers []label, got outcome) string {
	t.Helper()
	for _, reader := range readers {
		given, ok := got[reader]
		wanted := s.gets(reader)
		at := slices.IndexFunc(wanted, func(f face) bool { return ok && onTheWire(t, s.format, f.content) == given.String() })
		switch {
		case !ok && len(wanted) > 0:
			return fmt.Sprintf("%s got nothing, want %v", reader, wanted)
		case !ok:
		case at < 0:
			return fmt.Sprintf("%s got %v\n      want %v", reader, given, wanted)
		case !given.label.flowsTo(wanted[at].label):
			return fmt.Sprintf("%s got %v as %s, which is above %s", reader, given, given.label, wanted[at].label)
		case !s.mayBeLabelled(given):
			return fmt.Sprintf("%s got %v as %s, which that label may not have", reader, given, given.label)
		}
	}
	return ""
}

// mayBeLabelled reports whether a clearance of just the face's label could have all that is in it.
// If not, the reader's mark would not rise far enough.
func (s *sending) mayBeLabelled(given face) bool {
	if s.wholeLabel().flowsTo(given.label) {
		return true
	}
	allowed, ok, _ := s.viewAt(given.label)
	return ok && s.classified(given.Body).flowsTo(given.label) && len(beyond(given.content, s.open(allowed, given.label).content)) == 0
}

// onTheWire returns content as it reads back from a format. Protobuf has no empty list, for one.
func onTheWire(t *testing.T, format string, c content) string {
	t.Helper()
	if format == protobuf {
		c.Body = of(decode(format, of(encode(format, c.Body))(t)))(t)
	}
	return c.String()
}

// facts lists each value that content shows in clear, with the keys that lead to it.
func facts(c content) (all []string) {
	visit(object{"body": c.Body}, nil, func(at place, value any) {
		switch value.(type) {
		case string, float64, bool:
			if !slices.Contains([]any{"[withheld]", "", 0.0, false}, value) {
				all = append(all, fmt.Sprint(at.keys(), value))
			}
		}
	})
	for name, value := range c.Headers {
		if value != someSealedText {
			all = append(all, name+": "+value)
		}
	}
	return all
}

// beyond returns the facts that some has and others lacks.
func beyond(some, others content) []string {
	known := facts(others)
	return slices.DeleteFunc(facts(some), func(fact string) bool { return slices.Contains(known, fact) })
}

// tally counts the messages that led to each outcome. Agreement means little unless all of them occur.
type tally map[string]int

func (c tally) add(s *sending, got outcome) {
	views := map[string]bool{}
	note := func(what string, holds bool) { s.met[what] = s.met[what] || holds }
	for _, reader := range s.readers {
		given, ok := got[reader]
		isView := ok && given.String() != s.content.String()
		if isView {
			views[given.String()] = true
		}
		note("nothing", !ok)
		note("a whole", ok && !isView)
		note("a view", isView)
		note("a view in "+s.format, isView)
		note("a view of a reply", isView && s.isReply)
		note("an encrypted view", isView && s.encrypt && given.label != low)
		note("a sealed value", strings.Contains(given.String(), someSealedText))
		note("a hidden value", strings.Contains(given.String(), "[withheld]"))
	}
	note("two different views", len(views) > 1)
	for what, holds := range s.met {
		if holds {
			c[what]++
		}
	}
}

func (c tally) require(t *testing.T, least int, outcomes ...string) {
	t.Helper()
	t.Log(c)
	for _, what := range outcomes {
		if c[what] < least && *files >= usualFiles && !t.Failed() {
			t.Errorf("only %d messages led to %s, want %d", c[what], what, least)
		}
	}
}
