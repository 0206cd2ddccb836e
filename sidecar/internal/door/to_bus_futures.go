package door

import (
	"bytes"
	"log/slog"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// The futures store is on the bus too. Every value that goes there is made in this
// file, with the label that [ToService.Future] will judge.

// The codes of a future's errors, as the NATS service API gives them.
const (
	CodeBadRequest  = 400
	CodeForbidden   = 403
	CodeNotFound    = 404
	CodeTimeout     = 408
	CodeUnavailable = 503
)

// A future cannot hold a status line, and without that line an error would look like a result.
const futureStatusCause = "a future cannot hold a reply with an error in its status line: send that in a header, such as Nats-Service-Error-Code"

func (m *Message) hasErrorStatus() bool { return m.StatusCode() >= 300 }

// pendingRecord is a verdict whose record waits for the id of a future.
type pendingRecord struct {
	// Verdict is final.
	Verdict *Verdict

	shared          *Shared
	revision        *judge.Revision
	subject, header []byte
	requestTrace    []byte
}

func (f *frame) recordLater(verdict *Verdict, message policy.Message) pendingRecord {
	return pendingRecord{verdict, f.shared, f.judge.Revision, bytes.Clone(message.Subject), bytes.Clone(message.Header), bytes.Clone(f.judge.RequestTrace)}
}

// Record counts, logs and audits the flow. Call it once, from any goroutine. Future may be "".
func (p *pendingRecord) Record(future string) {
	j := judge.New(p.revision, p.shared.mark, p.shared.options.Reporter)
	j.RequestTrace = p.requestTrace
	j.Record(p.Verdict, p.subject, p.header, future)
}

// Withheld is a reply that its caller may not be given, and that may be kept as a future.
type Withheld struct {
	pendingRecord
	Value store.Value
}

func (f *frame) withhold(verdict *Verdict, message policy.Message, value store.Value, label labels.Label) *Withheld {
	value.Subject, value.Label = string(message.Subject), f.judge.Lattice.Format(label)
	return &Withheld{f.recordLater(verdict, message), f.protect(value, label, labels.Label{})}
}

// Call is a request that has been judged, and waits for its future to be made.
type Call struct {
	pendingRecord
	// Subject is what is called, and Context the least label of the future.
	Subject, Context string
	// BindsSubject is set if the ticket must name the subject that was called. Earlier releases cannot read such a
	// ticket, so it is used only if sluice.yaml has secrets, which they cannot load either.
	BindsSubject bool

	out  Publication
	back route.Route
}

// Call judges a request under $SLUICE.CALL, whose reply will be a future.
func (d *ToBus) Call(m *Message) *Call {
	name := m.Subject[len(subject.CallPrefix):]
	verdict := d.judgePublish(m, name, streams.DefaultPrefix)
	// The reply subject will hold the subject, escaped, with the context and a ticket that holds it too.
	const fixedPart = 512
	switch {
	case streams.ExpectsLastID(m.Lines):
		verdict = d.judge.Overrule(verdict, report.RuleReserved, lastIDCause)
	case subject.Check(string(name)) != nil || !d.fitsLine(3*(len(name)+len(verdict.ContextText))+fixedPart):
		verdict = d.judge.Overrule(verdict, report.RuleLimit, "the subject after $SLUICE.CALL. is not valid, or is too long for a control line")
	}
	verdict = d.prepare(m, name, nil, nil, verdict)
	if verdict.Pass && d.judge.Service.Account != "" {
		if d.announce(&d.out.message, route.NoCaller); d.out.message.Size() > d.bus.MaxPayload() {
			verdict = d.judge.Overrule(verdict, report.RuleLimit, "with its stamp and its views the call is over the bus's max_payload: shorten it")
		}
	}
	call := &Call{pendingRecord: d.recordLater(verdict, d.whole.Message), Subject: string(name), BindsSubject: len(d.judge.System.Secrets) > 0}
	if !verdict.Pass {
		call.Context = d.judge.Lattice.Format(d.readable(verdict.Context))
		return call
	}
	d.recordViewsAhead(verdict)
	out := &d.out.message
	call.Context = d.judge.Lattice.Format(verdict.Context)
	call.out.message = wire.Message{Subject: call.subject, Status: bytes.Clone(out.Status), Own: bytes.Clone(out.Own), Lines: bytes.Clone(out.Lines), Payload: bytes.Clone(out.Payload)}
	call.back = route.Route{Kind: route.Future, Use: route.ForReplies, Caller: d.name, Label: verdict.ContextText}
	return call
}

// Refusal returns the future of a call that was blocked.
func (c *Call) Refusal() store.Value {
	return store.Value{Label: c.Context, Subject: c.Subject, Code: CodeForbidden, Rule: c.Verdict.Rule}
}

// Send publishes a call that passed. Target ends in the ticket of its future.
func (c *Call) Send(bus Bus, target string) {
	if !c.Verdict.Pass {
		return
	}
	c.back.Target = []byte(target)
	c.out.message.Reply = c.back.Append(nil, c.subject)
	bus.Send(&c.out)
	bus.Flush()
}

// ticketOf returns the ticket that the route of a future ends in, if this sidecar can read it.
func (f *frame) ticketOf(back *route.Route) (store.Ticket, bool) {
	if back.Kind != route.Future || f.shared.options.OpenTicket == nil {
		return store.Ticket{}, false
	}
	ticket, err := f.shared.options.OpenTicket(string(back.Target[bytes.LastIndexByte(back.Target, '.')+1:]))
	return ticket, err == nil
}

// completion returns what a future resolves to, given the verdict on the reply in hand.
func (d *ToBus) completion(verdict *Verdict, back *route.Route, ticket store.Ticket) store.Value {
	if !verdict.Pass {
		// Whether a reply is refused can depend on its data, so the refusal gets the label of the reply.
		refusal := store.Value{From: d.judge.Service.Name, Code: CodeForbidden, Rule: verdict.Rule}
		return d.resolution(refusal, d.readable(verdict.Label), labels.Label{}, back, ticket)
	}
	value := valueOf(&d.out.message)
	value.From = d.judge.Service.Name
	return d.resolution(value, d.faces.labelOfFirst(verdict), labels.Label{}, back, ticket)
}

// valueOf returns a copy of m as a future holds it.
func valueOf(m *wire.Message) store.Value {
	return store.Value{Own: bytes.Clone(m.Own), Header: bytes.Clone(m.Lines), Payload: bytes.Clone(m.Payload)}
}

// Collect resolves a future from what came back over the bus: the
// reply of a callee that cannot reach the store, a denial, or "no responders".
func (d *ToBus) Collect(futures Futures, m *Message, wellFormed bool) {
	back, _ := route.Parse(m.Subject) // any other subject has no ticket
	ticket, ok := d.ticketOf(&back)
	if !ok {
		d.Discard(report.Unrecognised)
		return
	}
	stamp := d.stampOf(m.Own)
	value := valueOf(&wire.Message{Lines: m.Lines, Payload: m.Payload})
	value.From = stamp.From
	label, rest := stamp.Label, labels.Label{}
	switch rule, _, denied := readDenial(m); {
	case !wellFormed:
		value = store.Value{Code: CodeForbidden, Rule: report.RuleLimit}
	case stamp.Present:
		value.Own = bytes.Clone(m.Own)
	case denied:
		value = store.Value{Code: CodeForbidden, Rule: rule}
	case len(m.Payload) == 0 && m.StatusCode() == noRespondersStatus:
		value = store.Value{Code: CodeUnavailable}
	default:
		reply := policy.Message{Header: m.Lines, Payload: m.Payload}
		label, rest = d.declaredReply(&back, &reply, d.judge.Terms(back.First(&d.requested)).ReturnsFormat, false)
		rest = rest.Join(d.declaredElsewhere(&back, &reply))
	}
	futures.Resolve(ticket, d.resolution(value, label, rest, &back, ticket))
}

// resolution returns value as the store takes it. Its label is the given one, joined with the context of the call and
// of every service that passed the call on. No view of the value may be lower than that context joined with rest.
func (d *ToBus) resolution(value store.Value, label, rest labels.Label, back *route.Route, ticket store.Ticket) store.Value {
	// The subject says at which paths sealed text is opened, and the callee could have rewritten it in the route.
	if called := back.First(&d.scratch); value.Code == 0 && len(d.judge.Terms(called).ReturnsSealed) > 0 && !ticket.IsFor(string(called)) {
		d.shared.options.Reporter.Warn("a future holds an error in place of its value", slog.String("cause", "its reply names another subject than was called"))
		value = store.Value{From: value.From, Code: CodeForbidden, Rule: report.RuleSealed}
	}
	context := d.judge.Parse(ticket.Context).Join(d.judge.Parse(string(back.Label)))
	if value.Label = d.judge.Lattice.Format(label.Join(context)); value.Code == 0 {
		value.Own = withContext(value.Own, d.judge.Lattice.Format(context.Join(rest)))
	}
	value.Subject = string(back.First(&d.scratch))
	return d.protect(value, label, context)
}

// readable returns the label for the refusal of a message. Nobody may read what has an unknown label, so the
// service's mark is used in its place, and the cause stays readable.
func (d *ToBus) readable(label labels.Label) labels.Label {
	if label.IsUnknown() {
		return d.judge.Mark()
	}
	return label
}

// withContext returns a future's own lines with the least label of any view of it.
func withContext(own []byte, label string) []byte {
	return append(wire.AppendField(nil, wire.ContextHeader, label), own...)
}
