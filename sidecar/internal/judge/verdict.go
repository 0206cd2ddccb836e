package judge

import (
	"context"
	"slices"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Question is what the messages of one flow have in common, and so the key under which their verdicts are
// cached.
type Question struct {
	policy.Facts
	// Pattern is the pattern in sluice.yaml that the flow is counted under in the metrics.
	Pattern string
	// Peer is the service at the other end, if that is known.
	Peer string
	// About names the part of the message that is being judged, if that is not the whole message.
	About string
	// IsReply is set for the delivery of a reply.
	IsReply bool
	// ChosenIn is the label of what the sender may have known when it chose to send the message and its reply subject.
	// It becomes [Verdict.Context].
	ChosenIn labels.Label
	// StatesContext is set if the sender gave that label itself, in Sluice-Context. The stamp then holds
	// StatedContext.
	StatesContext bool
	StatedContext labels.Label
	// DeclaredLabel is the subject's label for an outgoing message.
	DeclaredLabel labels.Label
	// Rest is the label of all but the declared fields of an outgoing message.
	Rest labels.Label
	// HasFields is set if the subject of an outgoing message has params.
	HasFields bool
	// Face is the kind of view, as in [wire.Stamp.View], or "" for the whole message.
	Face string
}

// Verdict is what is done with a flow. It is immutable.
type Verdict struct {
	// Pass is set when the flow goes ahead: it is allowed, or only audited.
	Pass bool
	Kind audit.Verdict
	Rule string
	// Label is the flow's final label.
	Label labels.Label
	// Context is the label of the sender's decision to send, and so also of its reply subject.
	Context labels.Label
	// ContextText is Context as a route holds it.
	ContextText []byte
	// Stamp is the header line that an outgoing message gets.
	Stamp []byte
	// Shown holds the Sluice-Level and Sluice-From lines for a service that sees labels.
	Shown []byte
	// How is set if the judge is explaining.
	How *policy.Explanation

	question *Question
	decision *policy.Decision
	// cause explains a refusal that the sidecar made itself. Unlike the policy's reason, it is safe to log.
	cause string
	// note says why a release gave no view. It is added to the fix.
	note   string
	series *report.Series
	top    labels.Label
}

// Action returns what the service was doing.
func (v *Verdict) Action() policy.Action { return v.question.Action }

// Rest returns the label of everything in an outgoing message except its declared fields. It includes what a
// classify rule or a further check found, since that could be in any field.
func (v *Verdict) Rest() labels.Label {
	if v.question.About != "" {
		return v.Label
	}
	return v.question.Rest.Join(v.decision.Classified)
}

// Bounds returns the highest label that an outgoing message may have where it is going, and the highest that
// it may have outside its declared fields.
func (v *Verdict) Bounds() (most, outsideFields labels.Label) {
	q := v.question
	most, outsideFields = v.top, v.top
	if q.Declared.Known {
		most, outsideFields = q.Declared.Ceiling, q.Declared.Limit
	}
	if q.Destination.Known {
		most, outsideFields = most.Meet(q.Destination.Clearance), outsideFields.Meet(q.Destination.Clearance)
	}
	return most, outsideFields
}

// IsDenied reports whether a deny rule refuses what is being sent, or the policy fails on it, whatever the level rules say.
func (v *Verdict) IsDenied() bool {
	return v.Rule == policy.RulePolicy || v.Rule == policy.RulePolicyError || v.decision.Denial != ""
}

// AsDenied takes the verdict on a message that both the level rules and a deny rule refuse, and returns it
// with the deny rule as the cause. That is the one to report if a view would have got past the level rules.
func (j *Judge) AsDenied(whole *Verdict) *Verdict {
	v, decision := *whole, *whole.decision
	decision.Rule, decision.Reason = policy.RulePolicy, decision.Denial
	v.Rule, v.decision = decision.Rule, &decision
	if whole.How != nil {
		how := *whole.How
		how.Decision, how.At = decision, how.DeniedAt
		v.How = &how
	}
	j.count(&v)
	return &v
}

// Reason returns what the policy said of a refusal. It may quote the message.
func (v *Verdict) Reason() string { return v.decision.Reason }

// IsDeclassified reports whether a declassify rule lowered the label.
func (v *Verdict) IsDeclassified() bool { return v.decision.Declassified }

// Explain makes the judge go without its cache, and fill in each verdict's How.
func (j *Judge) Explain(ctx context.Context) { j.explaining = ctx }

func (j *Judge) explain(q *Question, message policy.Message) *Verdict {
	how := j.Engine.Explain(j.explaining, q.Facts, message)
	v := j.carryOut(q, &how.Decision)
	v.How = &how
	return v
}

// carryOut turns a decision of the policy into a verdict, with its stamp or its shown labels written out. The
// result is cached, so it may depend only on the question, the decision and the revision.
func (j *Judge) carryOut(q *Question, decision *policy.Decision) *Verdict {
	v := &Verdict{question: q, decision: decision, Label: decision.Label, Context: q.ChosenIn, Pass: true, top: j.Lattice.Top()}
	if decision.Rule == policy.RulePolicyError {
		// The policy did not finish, so the label that it was given stands.
		v.Label = v.Label.Join(q.Label)
	}
	switch {
	case decision.Allow && !decision.Declassified && (q.Face == wire.PartView || q.Face == wire.SealedView):
		v.Kind = audit.Redacted
	case decision.Allow && (decision.Declassified || q.Face == wire.WholeView && q.Action != policy.Deliver && q.Action != policy.Get):
		v.Kind = audit.Declassified
	case decision.Allow:
		v.Kind = audit.Allowed
	case j.Service.Audit:
		v.Kind, v.Rule = audit.Audited, decision.Rule
	default:
		v.Kind, v.Rule, v.Pass = audit.Blocked, decision.Rule, false
	}
	if decision.Declassified {
		v.Context = v.Context.Meet(v.Label)
	}
	v.ContextText = []byte(j.Text(v.Context))
	if q.Action == policy.Publish || q.Action == policy.Reply {
		stamp := j.plainStamp(v.Label, j.Service.Name, q.Face)
		// The labels of the parts hold only if the policy has not labelled the message. What a classify rule
		// found could be in any part, even if another part was already that high.
		if v.Label == q.Label && !decision.Declassified && decision.Classified.IsLowest() {
			stamp.Params = q.Params
			if q.StatesContext {
				stamp.Context = j.Lattice.Format(q.StatedContext)
			}
		}
		// Audit mode has let high data through outside the declared fields. Say so in the stamp, for a
		// receiver that enforces. A service with labelling: declared needs that on every subject, because a
		// history that is added later would take its label to come from declared fields.
		if q.Declared.Known && v.Rule != "" && !q.Context.FlowsTo(q.Declared.Limit) && (q.HasFields || q.Service.Labelling == config.Declared) {
			stamp.Context = j.Lattice.Format(q.Context.Join(q.StatedContext).Meet(v.Label))
		}
		if !q.DeclaredLabel.FlowsTo(v.Label) {
			stamp.Declared = j.Lattice.Format(q.DeclaredLabel)
		}
		v.Stamp = stamp.Append(nil)
	} else {
		v.Shown = wire.AppendField(nil, wire.LevelHeader, j.Lattice.Format(v.Label))
		if q.From != "" {
			v.Shown = wire.AppendField(v.Shown, wire.FromHeader, q.From)
		}
	}
	j.count(v)
	return v
}

func (j *Judge) count(v *Verdict) {
	flow := report.Flow{
		Action: string(v.question.Action), Pattern: v.question.Pattern,
		Label: j.Lattice.Format(v.Label), Verdict: v.Kind, Rule: v.Rule,
	}
	if peer := j.System.Service(v.question.Peer); peer != nil {
		flow.Peer = peer.Name
	}
	v.series = j.reporter.Series(flow)
}

// Refuse returns the verdict on a flow that the sidecar stops before the policy
// is asked. Cause says why and what to change, and holds nothing from the message.
func (j *Judge) Refuse(action policy.Action, rule, cause string) *Verdict {
	return j.Overrule(unjudged(action), rule, cause)
}

// unjudged returns an empty verdict for a flow that the policy is not asked about.
func unjudged(action policy.Action) *Verdict {
	return &Verdict{question: &Question{Facts: policy.Facts{Action: action}}, decision: new(policy.Decision)}
}

// Overrule is Refuse for a flow that already has a verdict.
func (j *Judge) Overrule(earlier *Verdict, rule, cause string) *Verdict {
	v := *earlier
	v.Pass, v.Kind, v.Rule, v.cause = false, audit.Blocked, rule, cause
	j.count(&v)
	return &v
}

// OverruleUnlessAuditing is Overrule for a rule that audit mode only records.
func (j *Judge) OverruleUnlessAuditing(earlier *Verdict, rule, cause string) *Verdict {
	v := *earlier
	if v.Pass, v.Kind, v.Rule, v.cause = false, audit.Blocked, rule, cause; j.Service.Audit {
		v.Pass, v.Kind = true, audit.Audited
	}
	j.count(&v)
	return &v
}

// WithNote returns v with a sentence added to its fix, if it has one. Note holds no value from the message, and may be "".
func (v *Verdict) WithNote(note string) *Verdict {
	if note == "" || v.Rule == "" {
		return v
	}
	noted := *v
	noted.note = note
	return &noted
}

// InContext returns v with its context raised to cover label.
func (j *Judge) InContext(v *Verdict, label labels.Label) *Verdict {
	raised := *v
	raised.Context = v.Context.Join(label)
	raised.ContextText = []byte(j.Text(raised.Context))
	return &raised
}

// WithLabel returns the verdict on a view, but with the label of the whole message, which audit mode delivers
// in the view's place.
func (j *Judge) WithLabel(view, whole *Verdict) *Verdict {
	v := *view
	v.Label, v.Shown = whole.Label, whole.Shown
	return &v
}

var bySeverity = []audit.Verdict{audit.Allowed, audit.Redacted, audit.Declassified, audit.Audited, audit.Blocked}

// IsWorseThan reports whether v is more severe than other.
func (v *Verdict) IsWorseThan(other *Verdict) bool {
	return slices.Index(bySeverity, v.Kind) > slices.Index(bySeverity, other.Kind)
}

// And combines v with the verdict of a further check on the same flow. The result
// keeps v's labels and stamp, and is reported as the more severe of the two.
func (v *Verdict) And(further *Verdict) *Verdict {
	if !further.IsWorseThan(v) {
		return v
	}
	both := *further
	both.Label, both.Context, both.ContextText, both.Stamp = v.Label, v.Context, v.ContextText, v.Stamp
	return &both
}
