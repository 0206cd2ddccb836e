package busconfig

import (
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
)

// inboxes is where stock clients wait for replies. Nothing above the lowest
// level travels there, since sidecars move their services' inboxes.
const inboxes = "_INBOX.>"

// rule is the server's permission for one direction. Deny beats allow.
type rule struct{ allow, deny []string }

// forbidden returns what no service without a sidecar may touch, whatever it lists.
func forbidden(system *config.System) []string {
	patterns := subject.ReservedPatterns()
	for _, prefix := range system.APIPrefixes {
		patterns = append(patterns, prefix+".>")
	}
	return patterns
}

func publishRule(system *config.System, service *config.Service) rule {
	if len(service.Publishes.Patterns) == 0 {
		return rule{deny: []string{">"}} // the server takes an empty allow list to allow everything
	}
	return rule{service.Publishes.Patterns, forbidden(system)}
}

func subscribeRule(system *config.System, service *config.Service) rule {
	r := rule{slices.Concat(service.Subscribes.Patterns, []string{inboxes}), forbidden(system)}
	for _, pattern := range r.allow {
		// The server takes the ">" of a subscription for one token, so an allowed
		// "a.*" admits a subscription to "a.>", and with it all that lies deeper.
		reach := pattern
		if pattern == "*" || strings.HasSuffix(pattern, ".*") {
			reach = pattern + ".>"
			if !slices.ContainsFunc(r.allow, func(other string) bool { return subject.Overlaps(other, reach) }) {
				r.deny = append(r.deny, reach)
				continue
			}
		}
		// Deny every subject above the lowest level. A service may go without a sidecar only if it lists none
		// of those, so it loses nothing.
		for _, entry := range system.Reach(reach).Entries {
			if !entry.Ceiling().IsLowest() {
				r.deny = append(r.deny, entry.Pattern)
			}
		}
	}
	slices.Sort(r.deny)
	r.deny = slices.Compact(r.deny)
	return r
}
