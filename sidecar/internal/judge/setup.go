package judge

import (
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
)

// UnlistedName returns the verdict on setting up a stream or consumer that is not in the service's streams
// list. As with publishes and subscribes, audit mode only records it.
func (j *Judge) UnlistedName() *Verdict {
	v := j.ownVerdict(audit.Blocked, "add the name to streams of "+j.Service.Name+", as STREAM or STREAM.consumer")
	if v.Rule = policy.RuleInterface; j.Service.Audit {
		v.Pass, v.Kind = true, audit.Audited
	}
	j.count(v)
	return v
}

// Disclosure returns the verdict on stream configuration that has a label and is made public. What describes
// that configuration without its values.
func (j *Judge) Disclosure(label labels.Label, what string) *Verdict {
	v := j.ownVerdict(audit.Declassified, what)
	v.Pass, v.Label = true, label
	j.count(v)
	return v
}

func (j *Judge) ownVerdict(kind audit.Verdict, cause string) *Verdict {
	return &Verdict{Kind: kind, cause: cause, question: &Question{Facts: policy.Facts{Action: policy.Stream}}, decision: new(policy.Decision)}
}
