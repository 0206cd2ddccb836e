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

// OnPull is told of a granted pull just before it is sent, with its private reply subject. Pull is
// nil unless it has a limit in bytes. OnPull returns a first part to send in its place, or nil.
type OnPull func(pull *streams.BytePull, reply string) *streams.PullPart

// Request handles a PUB on a subject of the server's: a request to the JetStream API, or an ack.
func (d *ToBus) Request(client Client, m *Message, onPull OnPull) {
	gate := d.shared.options.Streams
	if streams.IsAckSubject(m.Subject) || streams.IsFlowControl(m.Subject) {
		switch origin, ok := streams.ParseOrigin(m.Subject); {
		case !ok:
			d.Refuse(client, m, "the subject is no ack subject: use the reply subject of the delivery")
		case len(m.Reply) == 0 && len(m.Lines) == 0 && streams.IsPlainAck(m.Payload) && d.acks.Has(&gate.Reading, origin, d.judge.System):
			// An ack holds no data but its kind, and goes to a consumer that the service was allowed to read.
			d.out = Publication{message: wire.Message{Subject: m.Subject, Payload: m.Payload}}
			d.bus.Send(&d.out)
			client.Acknowledge()
		default:
			d.request(client, m, onPull, func(request streams.Request) (streams.RequestPlan, error) {
				return gate.PlanAck(d.shared.life, request, origin)
			})
		}
		return
	}
	switch prefix, rest, ok := streams.Split(string(m.Subject), d.judge.System.APIPrefixes); {
	case string(m.Subject) == userInfo && d.identify(m):
		client.Acknowledge()
	case !ok:
		d.Refuse(client, m, ReservedCause)
	case streams.IsPublish(rest):
		d.publish(client, m, m.Subject[len(prefix)+1:], prefix)
	default:
		d.request(client, m, onPull, func(request streams.Request) (streams.RequestPlan, error) {
			request.Prefix, request.Verb = prefix, rest
			return gate.Plan(d.shared.life, request)
		})
	}
}

// request sends a request as planned, if all that it would read, change or move passes. It answers one that is not sent.
func (d *ToBus) request(client Client, m *Message, onPull OnPull, makePlan func(streams.Request) (streams.RequestPlan, error)) {
	d.bus.Flush() // look-ups hold up the connection, so that its requests keep their order
	request, service := d.streamRequest(m), d.shared.options.Service
	request.Body = m.Payload
	plan, err := makePlan(request)
	verdict, about := d.judgePlan(&plan, err, m.Subject)
	if isBlocked(verdict) && plan.Cached { // the stream or consumer may have changed since it was looked up
		request.Fresh = true
		plan, err = makePlan(request)
		verdict, about = d.judgePlan(&plan, err, m.Subject)
	}
	if err == nil && !isBlocked(verdict) {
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
	if isBlocked(verdict) {
		if !streamError(service, m.Reply, plan.Response, streams.Blocked(verdict.Rule, d.judge.Fix(verdict))) {
			client.RefusePublish(m.Subject)
		}
		return
	}
	if client.Acknowledge(); err == nil {
		err = d.carryOut(m, &plan, onPull)
	}
	if err != nil {
		streamError(service, m.Reply, plan.Response, err)
	}
}

// isBlocked reports whether a verdict stops the flow. A nil verdict means that there was nothing to judge.
func isBlocked(verdict *Verdict) bool { return verdict != nil && !verdict.Pass }

// carryOut sends a granted request, or answers it if the plan has the answer.
func (d *ToBus) carryOut(m *Message, plan *streams.RequestPlan, onPull OnPull) error {
	switch {
	case plan.Answer != nil && len(m.Reply) > 0:
		list := apiAnswer{Message: wire.Message{Subject: m.Reply, Payload: plan.Answer}, requested: m.Subject}
		return d.describe(d.shared.options.Service, list, labels.Label{}, func(streams.Push) bool { return false })
	case plan.Answer != nil:
		return nil
	case plan.Response == streams.Pulled && len(m.Reply) > 0:
		if plan.Pull != nil {
			plan.Pull.EncryptionOverhead = d.judge.EncryptionOverhead()
		}
		if part := onPull(plan.Pull, string(plan.Reply)); part != nil {
			d.out.message.Payload = part.Body()
		}
	}
	d.bus.Send(&d.out)
	return nil
}

func (d *ToBus) streamRequest(m *Message) streams.Request {
	return streams.Request{System: d.judge.System, Service: d.judge.Service, Label: d.contextOf(m), Known: d.known()}
}

// disclose records the settings of a stream or consumer that a raised service makes public. It returns a refusal that
// is not yet recorded if they exceed the service's allowance, and otherwise nil.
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

// ContinuePull sends a further part of a pull that Request granted. Reply is that pull's private reply subject.
func (d *ToBus) ContinuePull(reply string, part *streams.PullPart) {
	back, _ := route.Parse([]byte(reply)) // any other subject has no signature
	if streams.Response(back.Use) != streams.Pulled || !d.signer.Made(&back) {
		const cause = "a part of a pull was not sent, as its reply subject is not that of a pull which this sidecar granted: pull again"
		d.refuse(policy.Stream, []byte(route.UnknownSubject), nil, report.RuleReserved, cause)
		return
	}
	d.out = Publication{message: wire.Message{Subject: back.First(&d.requested), Reply: []byte(reply), Payload: part.Body()}}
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
			// Asking the server to copy data counts as if the service had published that data itself.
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
