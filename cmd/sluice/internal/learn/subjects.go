package learn

import (
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// usage is what the logs show of one pattern.
type usage struct {
	readers, responders []string
	// limit is the join of the messages' labels that some reader is cleared for, and becomes the subject's max. That
	// reveals nothing to anyone new, since each delivery is still checked against its receiver's clearance.
	limit labels.Label
	// sealed is the join of the labels of the secrets that the draft seals in its messages. lacksView is set if some
	// message has no release for a reader that needs one.
	sealed    labels.Label
	lacksView bool
}

// subjectEntry returns the entry for a pattern, which it adds if need be.
func (d *drafter) subjectEntry(pattern string) mapping {
	return d.doc.root.block("subjects").line(pattern)
}

// addSubjects declares the subjects whose labels the file says nothing about.
func (d *drafter) addSubjects() {
	used := d.usages()
	var drafted subject.Index[string]
	for pattern := range used {
		drafted.Add(pattern, pattern)
	}
	var unwrapped subject.Index[*config.Service]
	for _, service := range d.system.Services {
		if !service.Wrapped {
			for _, pattern := range slices.Concat(service.Publishes.Patterns, service.Subscribes.Patterns) {
				unwrapped.Add(pattern, service)
			}
		}
	}
	listeners := d.listeners(traffic.Subscribe, traffic.Stream)
	for _, pattern := range slices.Sorted(maps.Keys(used)) {
		use, entry := used[pattern], d.subjectEntry(pattern)
		// Set "to" only if the responder is the only listener. Otherwise a message that the responder is not cleared
		// for would be blocked for the other listeners too.
		if others := sortedSet(listeners.AppendOverlaps(slices.Concat(use.responders, use.readers), pattern)); len(use.responders) == 1 &&
			len(others) == 1 && len(drafted.AppendOverlaps(nil, pattern)) == 1 {
			entry.set("to", scalar(others[0]))
		}
		if len(unwrapped.AppendOverlaps(nil, pattern)) > 0 {
			continue
		}
		if !use.limit.IsLowest() {
			entry.set("max", scalar(d.system.Lattice.Format(use.limit)))
		}
		most := use.limit.Join(use.sealed)
		view := most
		for _, reader := range use.readers {
			view = view.Meet(d.clearanceOf(reader))
		}
		// A subject that addresses one instance of a service has a single reader. It gets no "view", since that promise
		// would also refuse messages that go only to cleared readers.
		if view != most && !use.lacksView && !d.survey.Addresses[pattern] {
			entry.set("view", scalar(d.system.Lattice.Format(view)))
		}
	}
}

// listeners returns an index from subject patterns to the services that listened there by one of the given actions.
func (d *drafter) listeners(actions ...string) *subject.Index[string] {
	index, isAdded := new(subject.Index[string]), map[[2]string]bool{}
	for _, f := range d.survey.Flows {
		if key := [2]string{f.Service, d.survey.Pattern(f.Subject)}; f.IsHeard() && slices.Contains(actions, f.Action) && !isAdded[key] {
			isAdded[key] = true
			index.Add(key[1], f.Service)
		}
	}
	return index
}

func (d *drafter) usages() map[string]*usage {
	used, isOpen := map[string]*usage{}, map[string]bool{}
	for _, m := range d.survey.Messages {
		if _, isKnown := isOpen[m.Pattern]; !isKnown {
			isOpen[m.Pattern] = d.isOpen(m.Pattern)
		}
		label := d.labelOf(m)
		// A subject that addresses one instance of a service needs an entry only to raise its max.
		if !isOpen[m.Pattern] || m.IsControl || d.survey.Addresses[m.Pattern] && (label.IsLowest() || m.IsReply) {
			continue
		}
		if used[m.Pattern] == nil {
			used[m.Pattern] = new(usage)
		}
		use := used[m.Pattern]
		if m.IsReply {
			use.responders = sortedSet(append(use.responders, m.Sender))
			continue
		}
		use.readers = sortedSet(append(use.readers, m.Readers...))
		if slices.ContainsFunc(m.Readers, func(reader string) bool { return label.FlowsTo(d.clearanceOf(reader)) }) {
			use.limit = use.limit.Join(label)
		}
	}
	for place, s := range d.sealed {
		if use := used[place.Pattern]; use != nil && !place.IsReply {
			use.sealed = use.sealed.Join(s.label)
		}
	}
	for _, c := range d.crossings {
		if use := used[c.pattern]; use != nil && !c.isReply && !c.isDrafted && !d.isReleased(c.route) {
			use.lacksView = true
		}
	}
	return used
}

// formatKeys say how a body is read, and nothing of its label.
var formatKeys = []string{"format", "returns_format", "inside", "returns_inside"}

// isOpen reports whether the draft may set labels for pattern. Overlapping entries under subjects are combined, so a
// new one would change the meaning of one that the user wrote, unless that declares only formats.
func (d *drafter) isOpen(pattern string) bool {
	subjects := d.doc.root.peek("subjects")
	return !startsWithWildcard(pattern) && !strings.HasPrefix(pattern, "_INBOX.") && !slices.ContainsFunc(d.system.Reach(pattern).Entries, func(entry *config.Subject) bool {
		keys := slices.Collect(maps.Keys(subjects.peek(entry.Pattern).at))
		return len(keys) == 0 || slices.ContainsFunc(keys, func(key string) bool { return !slices.Contains(formatKeys, key) })
	})
}

// addHistory sets history on the subjects that low services read from a stream, so that messages which were stored
// before enforcement get a view too. If a subject has several senders, it warns instead.
func (d *drafter) addHistory() {
	readers, senders := d.listeners(traffic.Stream), map[string][]string{}
	for _, m := range d.survey.Messages {
		if !m.IsReply {
			senders[m.Pattern] = sortedSet(append(senders[m.Pattern], m.Sender))
		}
	}
	for _, c := range d.crossings {
		isStored := slices.ContainsFunc(readers.AppendOverlaps(nil, c.pattern), func(reader string) bool { return slices.Contains(c.readers, reader) })
		switch {
		case c.isReply || !c.isDrafted || !isStored || d.system.Reach(c.pattern).History != "":
		case len(senders[c.pattern]) == 1:
			d.subjectEntry(c.pattern).set("history", scalar(c.sender))
		default:
			d.warn("several services send on %s, so the draft names none as its history, and what its stream holds already has no views: "+
				"name one yourself, or let the readers finish before you enforce", c.pattern)
		}
	}
}
