package learn

import (
	"slices"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
)

// addLists drafts each service's publishes and subscribes.
func (d *drafter) addLists() {
	services, logged := d.doc.root.block("services"), d.byService()
	for _, service := range d.system.Services {
		flows := logged[service.Name]
		// In enforce mode a log holds little but refusals, and lists drawn from those would stop the rest.
		isWhole := func(f flow) bool { return service.Audit || f.verdict == audit.Allowed || f.verdict == audit.Audited }
		switch {
		case !service.Wrapped:
		case !slices.ContainsFunc(flows, isWhole):
			d.warn("%s is left as it is: the logs hold none of its allowed traffic, which needs mode: audit", service.Name)
		case d.hasNoLists(service.Name) && service.Publishes == nil && service.Subscribes == nil:
		default:
			entry := services.block(service.Name)
			d.addList(entry, "publishes", service.Publishes, flows, flow.isSent)
			d.addList(entry, "subscribes", service.Subscribes, flows, flow.isHeard)
		}
	}
}

// addList writes a list that is absent. One that is there is a person's choice, so
// it grows only by flows that were allowed.
func (d *drafter) addList(entry mapping, key string, listed *config.Interface, flows []flow, applies func(flow) bool) {
	var subscribed, added []string
	for _, f := range flows {
		if f.action == subscribe && applies(f) {
			subscribed = append(subscribed, f.subject)
		}
	}
	explained := config.NewInterface(subscribed)
	for _, f := range flows {
		switch {
		case !applies(f), f.action == deliver && explained.Covers(f.subject):
		case listed == nil, f.passed() && !listed.Covers(f.subject):
			added = append(added, d.folded[f.subject])
		}
	}
	switch {
	case listed == nil:
		entry.set(key, sequence(widest(added)))
	case len(added) > 0:
		entry.set(key, sequence(slices.Concat(listed.Patterns, widest(added))))
	}
}
