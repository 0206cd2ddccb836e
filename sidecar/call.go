package sidecar

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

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

// invocation is a CALL on its way to the store and then to the callee.
type invocation struct {
	conn    *conn
	view    *judge.View
	verdict *judge.Verdict
	// context is the least label of the future.
	context labels.Label
	message policy.Message
	reply   []byte
	timeout time.Duration
	// It goes out after its connection's previous call, and then closes sent.
	previous, sent chan struct{}
}

// call serves $SLUICE.CALL.<subject>.
func (s *sender) call(f *wire.Frame) {
	timeout, ok := s.checkFutureRequest(f)
	if !ok {
		return
	}
	message := policy.Message{Subject: f.Subject[len(subject.CallPrefix):], Header: s.header.Lines, Payload: f.Payload}
	verdict := s.judgePublish(&message, streams.DefaultPrefix)
	// The reply subject will hold the subject, escaped, with the context and a ticket that holds it too.
	const fixedPart = 512
	switch name := string(message.Subject); {
	case isReserved(s.judge, name):
		verdict = s.judge.Overrule(verdict, report.RuleReserved, reservedCause)
	case streams.ExpectsLastID(message.Header):
		verdict = s.judge.Overrule(verdict, report.RuleReserved, lastIDCause)
	case subject.Check(name) != nil || 3*(len(name)+len(verdict.ContextText))+fixedPart > wire.MaxControlLine:
		verdict = s.judge.Overrule(verdict, report.RuleLimit, "the subject after $SLUICE.CALL. is not valid, or is over 1 KiB")
	}
	call := &invocation{
		conn: s.conn, view: s.judge.View, verdict: verdict, context: verdict.Context, message: cloneMessage(message),
		reply: bytes.Clone(f.Reply), timeout: timeout, previous: s.lastCall, sent: make(chan struct{}),
	}
	if !verdict.Pass {
		call.context = s.readable(call.context)
	}
	s.lastCall = call.sent
	s.toBus.flush() // what was published before the call goes first
	s.sidecar.futures.start(len(f.Header)+len(f.Payload), call.run)
}

func (call *invocation) run(ctx context.Context) {
	futures, name := call.conn.sidecar.futures, string(call.message.Subject)
	inContext := call.view.Lattice.Format(call.context)
	var id, ticket string
	var err error
	if call.verdict.Pass {
		id, ticket, err = futures.store.Begin(ctx, store.Call{Subject: name, Context: inContext, Timeout: call.timeout})
	} else {
		id, err = futures.store.Keep(ctx, store.Value{Label: inContext, Subject: name, Code: codeForbidden, Rule: call.verdict.Rule})
	}
	if call.previous != nil {
		<-call.previous
	}
	defer close(call.sent)
	if err == nil || !call.verdict.Pass {
		futures.record(call.view, call.verdict, call.message, id)
	}
	if err == nil && call.verdict.Pass {
		err = call.invoke(ticket)
	}
	answer := &wire.Message{Subject: call.reply, Payload: []byte(id)}
	if err != nil {
		futures.failed(err)
		answer = futureError(call.reply, codeUnavailable, err.Error(), "")
	} else {
		futures.count(report.FutureCreated)
	}
	call.conn.answerFuture(subject.CallPrefix+name, answer)
}

// invoke sends the request over the control connection, which is where "no
// responders" and the reply of a callee without a sidecar then come.
func (call *invocation) invoke(ticket string) error {
	s := call.conn.sidecar
	back := route.Route{
		Kind: route.Future, Use: route.ForReplies, Caller: []byte(s.name),
		Label: call.verdict.ContextText, Target: []byte(s.futures.instance + "." + ticket),
	}
	request := &nats.Msg{
		Subject: string(call.message.Subject), Reply: string(back.Append(nil, call.message.Subject)),
		Header: nats.Header{}, Data: call.message.Payload,
	}
	for name, value := range wire.Fields(slices.Concat(call.verdict.Stamp, call.message.Header)) {
		request.Header.Add(string(name), string(value))
	}
	return s.control.PublishMsg(request)
}

// complete resolves a future with the service's reply, or with the refusal of it.
// It reports false if this sidecar cannot, which leaves that to the caller's.
func (s *sender) complete(back *route.Route, verdict *judge.Verdict, message policy.Message) bool {
	ticket, ok := s.sidecar.futures.open(back)
	if !ok {
		return false
	}
	s.judge.Record(verdict, message.Subject, message.Header, ticket.ID)
	// A refusal may depend on the reply, so it is guarded as the reply would have been.
	value, label := store.Value{Code: codeForbidden, Rule: verdict.Rule}, s.readable(verdict.Label)
	if verdict.Pass {
		value, label = store.Value{Header: bytes.Clone(message.Header), Payload: bytes.Clone(message.Payload)}, verdict.Label
	}
	value.From = s.sidecar.name
	s.sidecar.futures.resolve(s.judge.View, back, ticket, value, label)
	return true
}

// readable returns the label for the refusal of a message. An unknown one would hide
// the cause from everyone, so all that the service knows stands in for it.
func (s *sender) readable(label labels.Label) labels.Label {
	if label.IsUnknown() {
		return s.judge.Mark()
	}
	return label
}

// collect resolves a future from what came back over the bus.
func (f *futures) collect(m *nats.Msg) {
	back, ok := route.Parse([]byte(m.Subject))
	if !ok {
		return
	}
	ticket, ok := f.open(&back)
	if !ok {
		return
	}
	header, wellFormed := headerOf(m)
	j := f.sidecar.newJudge()
	stamp := j.Stamp(header.Own)
	value, label := store.Value{From: stamp.From, Header: header.Lines, Payload: m.Data}, stamp.Label
	switch rule, _, denied := readDenial(header, m.Data); {
	case !wellFormed:
		value = store.Value{Code: codeForbidden, Rule: report.RuleLimit}
	case stamp.Present:
	case denied:
		value = store.Value{Code: codeForbidden, Rule: rule}
	case len(m.Data) == 0 && header.StatusCode() == noRespondersStatus:
		value = store.Value{Code: codeUnavailable}
	default:
		label, _ = returnsOf(j, &back, new([]byte))
	}
	f.resolve(j.View, &back, ticket, value, label)
}

// headerOf writes out again the header that nats.go took apart.
func headerOf(m *nats.Msg) (header *wire.Header, wellFormed bool) {
	// nats.go delivers a message whose header it cannot read without it, and so without its stamp.
	if m.Header == nil && m.Size() > len(m.Subject)+len(m.Reply)+len(m.Data) {
		return new(wire.Header), false
	}
	var block wire.Message
	for _, name := range slices.Sorted(maps.Keys(m.Header)) {
		for _, value := range m.Header[name] {
			if name == "Status" && len(m.Data) == 0 && value == "503" {
				block.Status = []byte(" " + value)
			} else {
				block.Lines = wire.AppendField(block.Lines, name, value)
			}
		}
	}
	header = new(wire.Header)
	return header, header.Parse(block.AppendHeader(nil))
}

func (f *futures) open(back *route.Route) (store.Ticket, bool) {
	if f.store == nil {
		return store.Ticket{}, false
	}
	ticket, err := f.store.Open(string(back.Target[bytes.LastIndexByte(back.Target, '.')+1:]))
	return ticket, err == nil
}

// resolve writes value, under label joined with the context of the call and of
// every service that passed it on.
func (f *futures) resolve(view *judge.View, back *route.Route, ticket store.Ticket, value store.Value, label labels.Label) {
	value.Label = view.Lattice.Format(label.Join(view.Parse(ticket.Context)).Join(view.Parse(string(back.Label))))
	value.Subject = string(back.First(new([]byte)))
	if _, second := f.resolving.LoadOrStore(ticket.ID, struct{}{}); second {
		return // of several replies, the first is the value
	}
	f.start(len(value.Header)+len(value.Payload), func(ctx context.Context) {
		defer f.resolving.Delete(ticket.ID)
		switch err := f.store.Resolve(ctx, ticket, value); {
		case err == nil:
			f.count(report.FutureResolved)
		case !errors.Is(err, store.ErrResolved):
			f.failed(err)
		}
	})
}
