package engine

import (
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy/internal/builtin"
)

// Facts is the part of a policy's input that many messages share. It is
// comparable, and its labels belong to the lattice of the engine that is asked.
type Facts struct {
	Action builtin.Action
	// Service is the one that the sidecar wraps.
	Service *config.Service
	// From is the sender: the service itself for what it sends, and "" for a
	// message without a stamp.
	From string
	// Label is that of the message, future or stored data. For a subscription it is the highest label of a
	// message that it can be handed.
	Label labels.Label
	// Context is the label of everything in the message except the fields in Params.
	Context labels.Label
	// Params gives the labels of single fields, as "diagnosis=high;name=low".
	Params string
	// Declared is what sluice.yaml says of the subject that the data travels on.
	// It is the zero value for data that travels on a private subject.
	Declared Declared
	// Destination is the one receiver, where that is known.
	Destination Destination
	// Unlisted is set when the service's publishes or subscribes lack the subject.
	Unlisted bool
	// Queue is the group that a subscription joins.
	Queue string
	// View is set when the message is a view of another.
	View bool
	// Format is that of the payload. Nil is JSON.
	Format *format.Format
}

// Declared holds the bounds that sluice.yaml sets for a subject. Known is false if there are none to check.
type Declared struct {
	Known bool
	// Limit is the highest label allowed outside the declared fields, and Ceiling the highest for the whole
	// message.
	Limit, Ceiling labels.Label
	To             string
	// Terms gives the bound of each field. It is needed only along with Facts.Params.
	Terms *config.Terms
}

// Destination is a subject's "to", or the caller that a reply goes back to.
type Destination struct {
	Known bool
	// Name is "" for a caller without a sidecar.
	Name      string
	Clearance labels.Label
}

// The rules that can block a flow.
const (
	RuleInterface   = "interface"
	RuleDestination = "destination"
	RuleClearance   = "clearance"
	RuleFuture      = "future"
	RuleQueue       = "queue"
	RulePolicy      = "policy"
	RulePolicyError = "policy-error"
)

// Decision is a verdict. The zero value denies. Decisions are shared through
// the cache and must not be changed.
type Decision struct {
	Allow bool
	// Rule is the one that blocked. It comes from a set fixed at load, so it is
	// safe in a header and as a metric label.
	Rule string
	// Reason says why the flow was blocked or declassified. It may depend on high
	// data, so it goes to the audit log only.
	Reason string
	// Label is Facts.Label after classify and declassify.
	Label labels.Label
	// Classified is the join of what classify rules gave, whether or not that raised the label.
	Classified labels.Label
	// Declassified is set when declassify lowered the label.
	Declassified bool
	// Unreadable is set when a rule read the payload, and the body was not in its format.
	Unreadable bool
	// Denial is the reason from a deny rule, if both that and the level rules refuse a message that is being
	// sent. Rule then names the level rule. A view can get past the level rules, but a denial stops every
	// view too.
	Denial string
}
