package learn

import (
	"slices"

	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
)

// addLists drafts each service's publishes and subscribes.
func (d *drafter) addLists() {
	services, logged := d.doc.root.block("services"), traffic.ByService(d.survey.Flows)
	for _, service := range d.system.Services {
		flows := logged[service.Name]
		// In enforce mode a log holds little but refusals, and lists drawn from those would stop the rest.
		isWhole := func(f traffic.Flow) bool {
			return service.Audit || f.Verdict == audit.Allowed || f.Verdict == audit.Audited
		}
		switch {
		case !service.Wrapped:
		case !slices.ContainsFunc(flows, isWhole):
			d.warn("%s is left as it is: the logs hold none of its allowed traffic, which needs mode: audit", service.Name)
		case d.survey.HasNoLists(service.Name) && service.Publishes == nil && service.Subscribes == nil:
		default:
			entry := services.block(service.Name)
			d.addList(entry, "publishes", service.Publishes, flows, traffic.Flow.IsSent)
			d.addList(entry, "subscribes", service.Subscribes, flows, traffic.Flow.IsHeard)
		}
	}
}

// addList writes a service's publishes or subscribes. If the file has no such list, it gets every flow that was seen. A
// list that the user wrote grows only by flows that were allowed.
func (d *drafter) addList(entry mapping, key string, listed *config.Interface, flows []traffic.Flow, applies func(traffic.Flow) bool) {
	var subscribed, added []string
	for _, f := range flows {
		if f.Action == traffic.Subscribe && applies(f) {
			subscribed = append(subscribed, f.Subject)
		}
	}
	explained := config.NewInterface(subscribed)
	for _, f := range flows {
		switch {
		case !applies(f), f.Action == traffic.Deliver && explained.Covers(f.Subject):
		case listed == nil, f.Passed() && !listed.Covers(f.Subject):
			added = append(added, d.survey.Pattern(f.Subject))
		}
	}
	switch {
	case listed == nil:
		entry.set(key, sequence(widest(added)))
	case len(added) > 0:
		entry.set(key, sequence(slices.Concat(listed.Patterns, widest(added))))
	}
}

// widest returns the patterns in sorted order, without those that another of them covers.
func widest(patterns []string) []string {
	patterns = sortedSet(patterns)
	var index subject.Index[string]
	for _, pattern := range patterns {
		index.Add(pattern, pattern)
	}
	return slices.DeleteFunc(patterns, func(pattern string) bool {
		return slices.ContainsFunc(index.AppendMatches(nil, []byte(pattern)), func(other string) bool {
			return other != pattern && subject.Covers(other, pattern)
		})
	})
}
