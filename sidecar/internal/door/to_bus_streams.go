package door

import (
	"bytes"
	"errors"
	"time"

	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Request handles a request to the JetStream API, or an ack. MakePlan works out what it
// would read, change or move; if all of that passes, it is sent as planned. Granted
// is called just before, and may ask for less in the plan's body. The verdict is nil
// if there was nothing to judge, and the error is for a request that failed without being blocked.
func (d *ToBus) Request(m *Message, makePlan func(streams.Request) (streams.RequestPlan, error), granted func(*streams.RequestPlan)) (streams.Response, *Verdict, error) {
	d.bus.Flush() // look-ups hold up the connection, so that its requests keep their order
	request := d.streamRequest(m)
	request.Body = m.Payload
	plan, err := makePlan(request)
	verdict, about := d.judgePlan(&plan, err, m.Subject)
	if verdict != nil && !verdict.Pass && plan.Cached {
		request.Fresh = true
		plan, err = makePlan(request)
		verdict, about = d.judgePlan(&plan, err, m.Subject)
	}
	if err == nil && (verdict == nil || verdict.Pass) {
		refusal := d.prepareRequest(m, &plan)
		if refusal == nil {
			refusal = d.learn(plan.Learns, m.Subject)
		}
		if refusal == nil {
			refusal = d.disclose(plan.Discloses, m)
		}
		if refusal != nil {
			verdict, about = refusal, m.Subject
		}
	}
	if verdict != nil {
		d.judge.Record(verdict, about, m.Lines, "")
	}
	if err == nil && (verdict == nil || verdict.Pass) {
		if granted(&plan); plan.Answer == nil {
			d.out.message.Payload = plan.Body
			d.bus.Send(&d.out)
		}
	}
	return plan.Response, verdict, err
}

func (d *ToBus) streamRequest(m *Message) streams.Request {
	return streams.Request{System: d.judge.System, Service: d.judge.Service, Label: d.contextOf(m), Known: d.Known()}
}

// disclose records what a raised service makes public, or refuses it if that is over its allowance.
func (d *ToBus) disclose(disclosure *streams.Disclosure, m *Message) *Verdict {
	if disclosure == nil {
		return nil
	}
	verdict := d.judge.Disclosure(disclosure.Label, disclosure.String())
	if err := d.shared.options.Streams.Allowance.Spend(disclosure, d.judge.Service, time.Now()); err != nil {
		return d.judge.Overrule(verdict, report.RuleLimit, err.Error())
	}
	d.judge.Record(verdict, m.Subject, m.Lines, "")
	return nil
}

// prepareRequest gives a request its private reply subject, and returns a refusal
// if it cannot. The server's answers have no stamp, so they may go nowhere else.
func (d *ToBus) prepareRequest(m *Message, plan *streams.RequestPlan) *Verdict {
	d.out = Publication{message: wire.Message{Subject: m.Subject, Payload: plan.Body}}
	out := &d.out.message
	for _, name := range streams.RequestHeaders {
		if value := wire.Get(m.Lines, name); isNumber(value) {
			out.Lines = wire.AppendField(out.Lines, name, string(value))
		}
	}
	if len(m.Reply) > 0 {
		if IsReserved(d.judge.System, m.Reply) || !d.shared.options.Service.Listens(m.Reply) {
			return d.judge.Refuse(policy.Stream, report.RuleReserved, "a JetStream request needs a reply subject that the service itself listens on")
		}
		back := route.Route{
			Kind: route.Inbox, Use: byte(plan.Response), Caller: d.name,
			Label: []byte(d.judge.Text(plan.Ceiling)), Target: m.Reply,
		}
		d.reply = d.signer.Append(d.reply[:0], &back, m.Subject)
		out.Reply, plan.Reply = d.reply, d.reply
	}
	if !d.fitsLine(out.LineLength()) || out.Size() > d.bus.MaxPayload() {
		return d.judge.Refuse(policy.Stream, report.RuleLimit, "the request or its subject is too long for the bus: shorten it")
	}
	return nil
}

func isNumber(text []byte) bool {
	const longest = len("18446744073709551615")
	return len(text) > 0 && len(text) <= longest && len(bytes.Trim(text, "0123456789")) == 0
}

// PlainAck sends an ack that says nothing beyond its kind, to a consumer that the
// service was allowed to read. It reports false for any other, which is a Request.
func (d *ToBus) PlainAck(m *Message, origin streams.Origin) bool {
	if len(m.Reply) > 0 || len(m.Lines) > 0 || !streams.IsPlainAck(m.Payload) || !d.acks.Has(&d.shared.options.Streams.Reading, origin, d.judge.System) {
		return false
	}
	d.out = Publication{message: wire.Message{Subject: m.Subject, Payload: m.Payload}}
	d.bus.Send(&d.out)
	return true
}

// ContinuePull sends a further part of a pull that Request granted. Reply is that pull's private reply subject.
func (d *ToBus) ContinuePull(reply, part []byte) {
	back, ok := route.Parse(reply)
	if !ok || streams.Response(back.Use) != streams.Pulled || !d.signer.Made(&back) {
		const cause = "a part of a pull was not sent, as its reply subject is not that of a pull which this sidecar granted: pull again"
		d.judge.Record(d.judge.Refuse(policy.Stream, report.RuleReserved, cause), []byte(route.UnknownSubject), nil, "")
		return
	}
	d.out = Publication{message: wire.Message{Subject: back.First(&d.requested), Reply: reply, Payload: part}}
	d.bus.Send(&d.out)
	d.bus.Flush()
}

// judgePlan returns the verdict on a plan and the subject that it is about,
// or nil if the plan has no checks or failed for a reason that is no refusal.
func (f *frame) judgePlan(plan *streams.RequestPlan, err error, name []byte) (verdict *Verdict, about []byte) {
	if refusal, ok := errors.AsType[*streams.Refusal](err); ok {
		return f.judge.Refuse(policy.Stream, report.RuleReserved, refusal.Cause), name
	}
	if err != nil {
		return nil, nil
	}
	if plan.UnlistedName {
		verdict, about = f.judge.UnlistedName(), name
	}
	for _, check := range plan.Checks {
		var next *Verdict
		if check.Into != nil {
			// To have the server copy data is a publish that the service has made for it.
			q := f.asService("the subject that the stream moves data to", check.Label, check.Context, check.Unlisted)
			setSubjectBounds(&q, check.Into)
			next = f.askWithoutRelease(&q, policy.Message{Subject: []byte(check.Subject)}).WithNote(check.Fix)
		} else {
			next = f.askToRead(check.Subject, check.Label, check.Unlisted)
		}
		if verdict == nil || next.IsWorseThan(verdict) {
			verdict, about = next, []byte(check.Subject)
		}
	}
	return verdict, about
}

// askToRead decides a read of, or a change to, what a stream holds under pattern.
func (f *frame) askToRead(pattern string, ceiling labels.Label, unlisted bool) *Verdict {
	message := policy.Message{Subject: []byte(pattern)}
	q := f.receiving(policy.Stream, f.judge.Terms(message.Subject), "", ceiling)
	q.Unlisted = unlisted
	return f.judge.Ask(&q, message)
}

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
