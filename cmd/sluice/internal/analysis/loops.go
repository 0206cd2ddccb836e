package analysis

import (
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/config"
)

// checkLoops finds a blocked publish that can make its sender handle the same input again and
// again. The file does not say which subjects are stored, so it goes by the sender's profile and streams.
func (c *checker) checkLoops() {
	for _, blocked := range slices.Clone(c.findings) {
		n := c.byName[blocked.Service]
		if blocked.Action != publish || blocked.Severity == Note || n == nil || n.Subscribes != nil && len(n.Subscribes.Patterns) == 0 {
			continue
		}
		loop := Finding{
			Severity: Warning, Kind: RedeliveryLoop, Line: n.Line, Service: n.Name, Subject: blocked.Subject, Rule: blocked.Rule,
			Message: fmt.Sprintf("when its publish on %s is blocked, %s is given the same input again, and repeats all that it did before that publish", blocked.Subject, n.Name),
			Fix:     "let the publish pass, by a release or by max; and give the consumer a MaxDeliver",
		}
		switch {
		case slices.ContainsFunc(n.Profiles, func(p *config.Profile) bool { return p.Redelivers }):
			c.findings = append(c.findings, loop)
		case len(n.Streams) > 0:
			loop.Severity, loop.Message = Note, "if it acks only after it has published: "+loop.Message
			c.findings = append(c.findings, loop)
		}
	}
}
