package learn

import (
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// usage is what the logs show of one pattern.
type usage struct {
	sent       map[labels.Label]bool
	responders map[string]bool
}

// addSubjects declares the subjects that the file says nothing about.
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
		entry, audience := asMapping(&yaml.Node{Style: yaml.FlowStyle}), listeners.AppendOverlaps(nil, pattern)
		// With a second listener, "to" would block for it what only the responder may not see.
		if names := slices.Collect(maps.Keys(used[pattern].responders)); len(names) == 1 && len(drafted.AppendOverlaps(nil, pattern)) == 1 &&
			!slices.ContainsFunc(audience, func(s *config.Service) bool { return s.Name != names[0] }) {
			entry.set("to", scalar(names[0]))
		}
		if limit := legalLimit(used[pattern], audience); !limit.IsLowest() && len(unwrapped.AppendOverlaps(nil, pattern)) == 0 {
			entry.set("max", scalar(d.system.Lattice.Format(limit)))
		}
		subjects.set(pattern, entry.Node)
	}
}

func (d *drafter) usages() map[string]usage {
	used, declared := map[string]usage{}, map[string]bool{}
	for _, f := range d.flows {
		carried := f.isSent() || f.isHeard() && f.action == deliver
		answered := f.action == reply && !subject.IsReserved(f.subject)
		pattern := d.folded[f.subject]
		if !carried && !answered || strings.HasPrefix(pattern, "_INBOX.") {
			continue
		}
		if _, known := declared[pattern]; !known {
			// Entries join, so a new one that overlaps an old one would change what a person wrote.
			declared[pattern] = len(d.system.Reach(pattern).Entries) > 0 || pattern[0] == '*' || pattern[0] == '>'
			if !declared[pattern] {
				used[pattern] = usage{map[labels.Label]bool{}, map[string]bool{}}
			}
		}
		switch {
		case declared[pattern]:
		case answered:
			used[pattern].responders[f.service] = true
		default:
			used[pattern].sent[d.label(f)] = true
		}
	}
	return used
}

// legalLimit joins the labels that some listener is cleared for. As a max it shows
// nothing to anyone new, since each delivery is still held to its receiver's clearance.
func legalLimit(used usage, audience []*config.Service) (limit labels.Label) {
	for label := range used.sent {
		if slices.ContainsFunc(audience, func(s *config.Service) bool { return label.FlowsTo(s.Clearance) }) {
			limit = limit.Join(label)
		}
	}
	return limit
}
