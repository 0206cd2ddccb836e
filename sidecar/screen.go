package sidecar

import (
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/streams"
)

// screenHeaders checks what a message's headers would make the server do.
func (s *sender) screenHeaders(verdict *judge.Verdict, message policy.Message, prefix string) *judge.Verdict {
	j, effects := s.judge, streams.ReadEffects(message.Header)
	refuse := func(cause string) *judge.Verdict { return j.Overrule(verdict, report.RuleReserved, cause) }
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
		if isReserved(j, name) {
			return refuse("the schedule's target belongs to Sluice or to the server: use another")
		}
		target := policy.Message{Subject: []byte(name), Header: message.Header, Payload: message.Payload}
		verdict = verdict.And(j.Copy(verdict, "the schedule's target", target, !j.Service.Publishes.Matches(target.Subject)))
	}
	if !verdict.Pass || !effects.WipesStream && len(effects.Sources) == 0 {
		return verdict
	}
	request := s.streamRequest(nil)
	request.Prefix = prefix
	order, err := s.sidecar.streams.PlanEffects(s.sidecar.ctx, request, string(message.Subject), effects)
	switch further, _ := judgeOrder(j, &order, err, message.Subject); {
	case further != nil:
		return verdict.And(further)
	case err != nil:
		return j.Overrule(verdict, report.RuleLimit, "the stream behind the subject could not be looked up: try again")
	}
	return verdict
}
