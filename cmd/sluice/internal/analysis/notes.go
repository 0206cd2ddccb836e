package analysis

import (
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/config"
)

// noteService adds a note for each way in which the system's guarantees depend on trusting n.
func (c *checker) noteService(n *node) {
	note := func(kind Kind, format string, args ...any) {
		c.findings = append(c.findings, Finding{
			Severity: Note, Kind: kind, Line: n.Line, Service: n.Name, Message: n.Name + " " + fmt.Sprintf(format, args...),
		})
	}
	if n.Audit && n.Wrapped && c.system.Encrypt {
		note(AuditMode, "is in audit mode: the level rules block nothing at its sidecar, but what is encrypted above its clearance is still withheld")
	} else if n.Audit && n.Wrapped {
		note(AuditMode, "is in audit mode: the level rules block nothing at its sidecar, so it can read above its clearance, "+
			"and what it sends can reach clients without a sidecar")
	}
	switch n.Labelling {
	case config.Declared:
		note(Trusted, "has labelling: declared, so it is trusted to send nothing above its subjects' labels, and can know %s", c.name(n.mark))
	case config.Tracked:
		note(Trusted, "is trusted to label what it sends, and can know %s", c.name(n.mark))
	}
	if c.policy.Declassifiers[n.Name] && n.Wrapped {
		note(Declassifier, "can know %s, and a declassify rule is trusted to lower what it sends", c.name(n.mark))
	}
	switch {
	case n.Publishes == nil && n.Subscribes == nil:
		note(NoInterface, "lists neither publishes nor subscribes, so its flows are not checked")
	case n.Publishes == nil:
		note(NoInterface, "lists no publishes, so what it sends is not checked")
	case n.Subscribes == nil:
		note(NoInterface, "lists no subscribes, so what it receives is not checked")
	}
	if callee, pattern := n.unwrappedCallee(); callee != nil {
		note(ReplyGrant, "can call %s on %s, and neither has a sidecar to check the reply subject: "+
			"together they can write to, but not read, subjects outside their lists", callee.Name, pattern)
	}
}

func (n *node) unwrappedCallee() (*node, string) {
	if n.Wrapped {
		return nil, ""
	}
	for _, outlet := range n.outlets {
		for _, way := range outlet.routes {
			if at := slices.IndexFunc(way.inlet.members, func(m *node) bool { return !m.Wrapped }); at >= 0 {
				return way.inlet.members[at], way.region.pattern
			}
		}
	}
	return nil, ""
}

// noteLoading reports what was found as the file and the policy were loaded, which a sidecar logs too.
func (c *checker) noteLoading() {
	for _, warning := range c.system.Warnings {
		c.warn(Unprotected, warning.Line, "", "", warning.Cause, "")
	}
	for _, warning := range c.policy.Warnings {
		c.findings = append(c.findings, Finding{Severity: Warning, Kind: PolicyWarning, Message: warning})
	}
	if c.policy.Classifies {
		c.findings = append(c.findings, Finding{
			Severity: Note, Kind: Classifier,
			Message: "the policy has classify rules, and the labels that they raise are not followed here",
		})
	}
	if c.policy.ReplacesLevels {
		c.findings = append(c.findings, Finding{
			Severity: Note, Kind: CustomLevels,
			Message: "the policy replaces sluice.levels, and this report describes the built-in rules",
		})
	}
}
