package door

import (
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/streams"
)

const (
	aboutTarget     = "the schedule's target"
	targetViewNote  = "the schedule's target promises a view: give the schedule's own subject the same view, declared fields and format"
	targetFieldNote = "the schedule's target has a history, under which a reader could be given a field that the schedule's own subject declares: declare it alike at the target"
)

// judgeHeaders checks what a message's headers would make the server do.
func (d *ToBus) judgeHeaders(verdict *Verdict, m *Message, message outgoing, apiPrefix string) *Verdict {
	j, effects := d.judge, streams.ReadEffects(message.Header)
	refuse := func(cause string) *Verdict { return j.Overrule(verdict, report.RuleReserved, cause) }
	switch {
	case effects == nil:
		return verdict
	case effects.Unknown:
		return refuse("the server may act on a Nats-* header that Sluice does not know: give the header another name")
	case effects.Traces:
		return refuse("a trace has no label, and shows the message and what each receiver calls its connection and queue: remove Nats-Trace-Dest")
	case effects.Counts && !verdict.Label.Join(j.Terms(message.Subject).Ceiling).IsLowest():
		return refuse("a counter's total has no label, so counters work only at the lowest level: remove Nats-Incr")
	case len(effects.Sources) > 0 && !verdict.Label.IsLowest():
		return refuse("what a schedule copies from another subject loses the schedule's label: send Nats-Schedule-Source only at the lowest level")
	}
	written := effects.Targets
	if effects.Cancels {
		written = append(written, effects.Schedules...)
	}
	for _, name := range written {
		if IsReserved(j.System, name) {
			return refuse("the schedule's target belongs to Sluice or to the server: use another")
		}
		target := message
		target.Subject = []byte(name)
		q := d.alsoOn(verdict, aboutTarget, &target, !j.Service.Publishes.Matches(target.Subject))
		verdict = verdict.And(d.askWithoutRelease(&q, target.Message))
	}
	gate := d.shared.options.Streams
	if !verdict.Pass || !effects.WipesStream && len(effects.Sources) == 0 || gate == nil {
		return verdict
	}
	request := d.streamRequest(m)
	request.Prefix = apiPrefix
	plan, err := gate.PlanEffects(d.shared.life, request, string(message.Subject), effects)
	switch further, _ := d.judgePlan(&plan, err, message.Subject); {
	case further != nil:
		return verdict.And(further)
	case err != nil:
		return j.Overrule(verdict, report.RuleLimit, "the stream behind the subject could not be looked up: try again")
	}
	return verdict
}

// judgeTargets checks that a scheduled message keeps the promised view and the history of each subject that the server
// will copy it to. It runs after the views are made. From is the terms of the message's own subject. judgeHeaders has
// already checked that each face may travel on those subjects.
func (d *ToBus) judgeTargets(verdict *Verdict, from *config.Terms) *Verdict {
	effects := streams.ReadEffects(d.whole.Header)
	if effects == nil {
		return verdict
	}
	for _, name := range effects.Targets {
		into := d.judge.Terms([]byte(name))
		if promised := d.judgePromise(verdict, into); promised != verdict {
			verdict = promised.WithNote(targetViewNote)
		}
		// A reader's sidecar takes out the target's declared fields, but only of a body that it can read.
		if into.HasView && len(d.whole.Payload) > 0 {
			if _, err := d.bodyIn(into.Format, &d.whole.Message).Tree(); err != nil {
				verdict = verdict.And(d.askWithin(aboutTarget, d.declared(into, &d.whole.Message), into, into.View).WithNote(targetViewNote))
			}
		}
		// Under a history, a reader makes new views by the target's terms. So the message may hold no declared field
		// that only its own subject protects.
		if into.History != "" {
			lost := slices.DeleteFunc(slices.Clone(from.Fields(false)), func(field config.Param) bool {
				return from.Format == into.Format && streams.Protects(into, field)
			})
			held := d.finder.Held(lost, d.bodyIn(from.Format, &d.whole.Message))
			verdict = verdict.And(d.askWithin(aboutTarget, held, into, into.Level).WithNote(targetFieldNote))
		}
	}
	return verdict
}
