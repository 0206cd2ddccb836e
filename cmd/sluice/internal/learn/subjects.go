package learn

import (
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// usage is what the logs show of one pattern.
type usage struct {
	// sent holds the label of what each service sends there.
	sent       map[string]labels.Label
	readers    map[*config.Service]bool
	responders map[string]bool
	// limit joins the labels that some reader is cleared for. As a max it shows nothing
	// to anyone new, since each delivery is still held to its receiver's clearance.
	limit labels.Label
}

// addSubjects declares the subjects whose labels the file says nothing about.
func (d *drafter) addSubjects() {
	used := d.usages()
	var drafted subject.Index[string]
	for pattern := range used {
		drafted.Add(pattern, pattern)
	}
	var listeners, unwrapped subject.Index[*config.Service]
	for _, service := range d.system.Services {
		if service.Subscribes == nil {
			continue
		}
		for _, pattern := range service.Subscribes.Patterns {
			listeners.Add(pattern, service)
		}
		if !service.Wrapped {
			for _, pattern := range slices.Concat(service.Publishes.Patterns, service.Subscribes.Patterns) {
				unwrapped.Add(pattern, service)
			}
		}
	}
	subjects := d.doc.root.block("subjects")
	for _, pattern := range slices.Sorted(maps.Keys(used)) {
		use, entry := used[pattern], subjects.line(pattern)
		// With a second listener, "to" would block for it what only the responder may not see.
		if names := slices.Collect(maps.Keys(use.responders)); len(names) == 1 && len(drafted.AppendOverlaps(nil, pattern)) == 1 &&
			!slices.ContainsFunc(listeners.AppendOverlaps(nil, pattern), func(s *config.Service) bool { return s.Name != names[0] }) {
			entry.set("to", scalar(names[0]))
		}
		if use.limit.IsLowest() || len(unwrapped.AppendOverlaps(nil, pattern)) > 0 {
			continue
		}
		entry.set("max", scalar(d.system.Lattice.Format(use.limit)))
		if view, ok := d.viewFor(pattern, use); ok {
			entry.set("view", scalar(d.system.Lattice.Format(view)))
		}
	}
}

func (d *drafter) usages() map[string]*usage {
	used, isOpen, readers := map[string]*usage{}, map[string]bool{}, d.newAudience()
	for _, f := range d.flows {
		pattern := d.folded[f.subject]
		if !f.isOutgoing() && (!f.isHeard() || f.action != deliver) || strings.HasPrefix(pattern, "_INBOX.") || d.isControl(f) {
			continue
		}
		if _, known := isOpen[pattern]; !known {
			isOpen[pattern] = d.isOpen(pattern)
		}
		label := d.label(f)
		// An address is worth an entry only for its max.
		if !isOpen[pattern] || d.addresses[pattern] && (label.IsLowest() || f.action == reply) {
			continue
		}
		if used[pattern] == nil {
			used[pattern] = &usage{sent: map[string]labels.Label{}, readers: map[*config.Service]bool{}, responders: map[string]bool{}}
		}
		switch use := used[pattern]; f.action {
		case reply:
			use.responders[f.service] = true
		case publish:
			use.add(f.service, label, readers.of(f)...)
		default:
			use.add(f.sender, label, d.system.Service(f.service))
		}
	}
	return used
}

func (u *usage) add(sender string, label labels.Label, readers ...*config.Service) {
	u.sent[sender] = u.sent[sender].Join(label)
	for _, reader := range readers {
		if u.readers[reader] = true; label.FlowsTo(reader.Clearance) {
			u.limit = u.limit.Join(label)
		}
	}
}

// isOpen reports whether the file leaves pattern's labels to the draft. Entries join, so a
// new one that overlaps an old one would change what a person wrote, unless that is only a format.
func (d *drafter) isOpen(pattern string) bool {
	subjects := d.doc.root.peek("subjects")
	return !startsWithWildcard(pattern) && !slices.ContainsFunc(d.system.Reach(pattern).Entries, func(entry *config.Subject) bool {
		keys := slices.Collect(maps.Keys(subjects.peek(entry.Pattern).at))
		return len(keys) == 0 || slices.ContainsFunc(keys, func(key string) bool { return key != "format" && key != "returns_format" })
	})
}

// viewFor returns the label at which all of a subject's readers can have every message,
// if some are not cleared for the whole and each sender has a release for them.
func (d *drafter) viewFor(pattern string, use *usage) (view labels.Label, ok bool) {
	view = use.limit
	for reader := range use.readers {
		view = view.Meet(reader.Clearance)
	}
	// An address has one reader, and a promise there would refuse what only cleared ones get.
	if view == use.limit || d.addresses[pattern] {
		return view, false
	}
	for sender, label := range use.sent {
		if !label.FlowsTo(view) && !d.isReleased(route{sender, false, pattern, view}) {
			return view, false
		}
	}
	return view, true
}
