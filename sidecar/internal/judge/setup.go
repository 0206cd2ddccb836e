package judge

import (
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
)

// UnlistedName returns the verdict on setting up a stream or consumer that is not in the service's streams
// list. As with publishes and subscribes, audit mode only records it.
func (j *Judge) UnlistedName() *Verdict {
	return j.OverruleUnlessAuditing(unjudged(policy.Stream), policy.RuleInterface, "add the name to streams of "+j.Service.Name+", as STREAM or STREAM.consumer")
}

// Disclosure returns the verdict on stream configuration that has a label and is made public. What describes
// that configuration without its values.
func (j *Judge) Disclosure(label labels.Label, what string) *Verdict {
	v := unjudged(policy.Stream)
	v.Pass, v.Kind, v.Label, v.cause = true, audit.Declassified, label, what
	j.count(v)
	return v
}
