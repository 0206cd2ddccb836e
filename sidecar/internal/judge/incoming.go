package judge

import (
	"errors"
	"log/slog"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Stamp is a message's stamp, read under one View. It is immutable.
type Stamp struct {
	// Present is false for a message from a client without a sidecar, or from the server.
	Present bool
	// Label is Unknown if the stamp cannot be read.
	Label labels.Label
	From  string

	context labels.Label
	params  string
	// shown holds the Sluice-Context and Sluice-Params lines for a service that sees labels.
	shown []byte
}

var noStamp = &Stamp{}

// Stamp reads the stamp among a message's Sluice-* header lines.
func (j *Judge) Stamp(own []byte) *Stamp {
	if len(own) == 0 {
		return noStamp
	}
	return j.stamps.get(own, j.parseStamp)
}

func (j *Judge) parseStamp(own []byte) *Stamp {
	text, err := wire.ParseStamp(own)
	if errors.Is(err, wire.ErrNoStamp) {
		return noStamp
	}
	if err != nil || !config.IsServiceName(text.From) || len(own) > wire.MaxOwnHeaders+j.Reserve {
		return &Stamp{Present: true, Label: labels.Unknown()}
	}
	label, _ := j.Lattice.Parse(text.Label) // Unknown on error
	params, inFields := j.parseParams(text.Params)
	context := j.Parse(text.Context)
	stamp := &Stamp{Present: true, Label: label.Join(context).Join(inFields), From: text.From, context: context, params: params}
	if text.Context != "" {
		stamp.shown = wire.AppendField(stamp.shown, wire.ContextHeader, j.Lattice.Format(context))
	}
	if params != "" {
		stamp.shown = wire.AppendField(stamp.shown, wire.ParamsHeader, strings.ReplaceAll(params, ";", "; "))
	}
	return stamp
}

// Delivering returns the question for handing the service data with a label.
func (v *View) Delivering(action policy.Action, terms *config.Terms, from string, label labels.Label) (q Question) {
	q.Action, q.Service, q.From, q.Label = action, v.Service, from, label
	q.Pattern, q.Peer = terms.Pattern, from
	return q
}

// Receiving returns the question for a message that arrives on an ordinary
// subject, whose terms it must keep at this end too.
func (v *View) Receiving(terms *config.Terms, stamp *Stamp, label labels.Label) Question {
	q := v.Delivering(policy.Deliver, terms, stamp.From, label)
	q.Context, q.Params = stamp.context, stamp.params
	v.on(&q, terms)
	return q
}

// arrival is the arguments of [View.Receiving].
type arrival struct {
	terms *config.Terms
	stamp *Stamp
	label labels.Label
}

// Deliver decides a message that arrives on an ordinary subject.
func (j *Judge) Deliver(message *policy.Message, stamp *Stamp) *Verdict {
	label := stamp.Label
	if !stamp.Present {
		label = j.Unstamped(*message)
	}
	last := &j.lastArrival
	if a := (arrival{j.Terms(message.Subject), stamp, label}); last.open == nil || last.from != a {
		q := j.Receiving(a.terms, a.stamp, a.label)
		last.from, last.open = a, j.open(&q)
	}
	return j.decide(last.open, message)
}

// Unstamped returns the declared label of a message without a stamp. If a stream
// has republished it, the subject that it was stored under counts too.
//
// An expiry marker repeats the subject of a message whose stamp is gone, so it
// takes the most that the subject could have told.
func (j *Judge) Unstamped(message policy.Message) labels.Label {
	terms := j.Terms(message.Subject)
	label, limit, isMarker := j.Declared(terms, message.Payload), terms.Limit, false
	for name, value := range wire.Fields(message.Header) {
		switch string(name) {
		case wire.StoredSubjectHeader:
			stored := j.System.Terms(value)
			label, limit = label.Join(j.Declared(stored, message.Payload)), limit.Join(stored.Limit)
		case wire.MarkerHeader:
			isMarker = true
		}
	}
	if isMarker {
		return label.Join(limit)
	}
	return label
}

// Hand decides data that reaches the service by a private way, where its
// subject's ceiling does not apply: a reply, a future, or what a stream stored.
func (j *Judge) Hand(action policy.Action, from string, label labels.Label, isReply bool, message policy.Message) *Verdict {
	q := j.Delivering(action, j.Terms(message.Subject), from, label)
	q.IsReply = isReply
	return j.Ask(&q, message)
}

// Subscribing returns the question for a subscription.
func (j *Judge) Subscribing(pattern, queue string, unlisted bool) Question {
	reach := j.System.Reach(pattern)
	q := j.Delivering(policy.Subscribe, reach, "", reach.Ceiling)
	q.Queue, q.Unlisted = queue, unlisted
	j.on(&q, reach)
	return q
}

// Subscribe decides a subscription.
func (j *Judge) Subscribe(pattern, queue string, unlisted bool) *Verdict {
	q := j.Subscribing(pattern, queue, unlisted)
	return j.Ask(&q, policy.Message{Subject: []byte(pattern)})
}

// Admit raises the mark for data that is about to be delivered, and records the
// flow. It returns the verdict to act on, which refuses if the mark cannot be saved.
func (j *Judge) Admit(v *Verdict, message policy.Message, future string) *Verdict {
	if v.Pass && !v.Label.FlowsTo(j.mark.In(j.Lattice)) {
		v = j.raise(v, message.Subject)
	}
	j.Record(v, message.Subject, message.Header, future)
	return v
}

func (j *Judge) raise(v *Verdict, subject []byte) *Verdict {
	before := j.Mark()
	rose, err := j.mark.Raise(j.Lattice, v.Label)
	if err != nil {
		j.reporter.MarkSaveFailures.Inc()
		return j.Overrule(v, report.RuleLimit, "the high-water mark cannot be saved: make --state-dir writable ("+err.Error()+")")
	}
	if after := j.Mark(); rose && after != before {
		j.reporter.Info("the high-water mark rose", slog.String("mark", j.Lattice.Format(after)),
			slog.String("subject", string(subject)), slog.String("from", v.question.From))
	}
	return v
}

// AppendShown appends the Sluice-* headers that the service sees on a delivery.
func (j *Judge) AppendShown(lines []byte, v *Verdict, stamp *Stamp) []byte {
	if !j.Service.ShowLabels {
		return lines
	}
	lines = append(lines, v.shown...)
	// The labels of the parts hold only if nothing was joined to the whole.
	if stamp == nil || stamp.Label != v.Label {
		return lines
	}
	return append(lines, stamp.shown...)
}
