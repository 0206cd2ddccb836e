package analysis

import (
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// checkDeclared finds a service with labelling: declared whose high data no subject labels. Nothing that it
// sends is ever blocked, so the report would otherwise look clean.
func (c *checker) checkDeclared(n *node) {
	if n.Labelling != config.Declared || n.Holds.IsLowest() || len(n.outlets)+len(n.inlets) == 0 {
		return
	}
	var labelled labels.Label
	for _, entry := range c.system.Subjects {
		if allows(n.Publishes, entry.Pattern) && entry.To != n.Name {
			labelled = labelled.Join(entry.Level).Join(config.JoinParams(entry.Params)).Join(config.JoinParams(entry.Sealed))
		}
		if allows(n.Subscribes, entry.Pattern) && (entry.To == "" || entry.To == n.Name) {
			labelled = labelled.Join(entry.ReturnsCeiling())
			c.checkParams(n, entry)
		}
	}
	if labelled.Meet(n.Holds).IsLowest() {
		c.warn(Unprotected, n.Line, n.Name, "",
			fmt.Sprintf("%s holds %s and has labelling: declared, but no subject labels any of it, so all that it sends is %s", n.Name, c.name(n.Holds), c.name(labelled)),
			"leave it floating and list what is harmless under releases; or label its data with level, params or returns (max labels nothing)")
	}
}

// checkParams finds a subject that labels fields of requests under params but nothing in replies, although n
// may answer there from its own high data.
func (c *checker) checkParams(n *node, entry *config.Subject) {
	at := slices.IndexFunc(entry.Params, func(param config.Param) bool { return !param.Label.Meet(n.Holds).IsLowest() })
	if at < 0 || isBucket(entry.Pattern) || entry.To == "" && lists(n.Publishes, entry.Pattern) ||
		slices.ContainsFunc(c.region(entry.Pattern).terms.Entries, func(other *config.Subject) bool { return other.HasReturns }) {
		return
	}
	param := entry.Params[at]
	c.warn(Unprotected, entry.Line, n.Name, entry.Pattern,
		fmt.Sprintf("params of %s label only what is sent there: a reply from %s is %s even with %s in it", entry.Pattern, n.Name, c.name(labels.Label{}), param.Name),
		fmt.Sprintf("for a field of the reply write returns: {%s: %s}; if no reply has one, say so with returns: %s", param.Name, c.name(param.Label), c.name(labels.Label{})))
}
