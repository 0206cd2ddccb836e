package jetstream

import (
	"bytes"

	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// answer is the server's answer to one request, on its way to a subscription.
type answer struct {
	*JetStream
	doors    *door.Doors
	to       Subscription
	m        *door.Message
	back     *route.Route
	response streams.Response
}

// Answer hands over what arrived on the route of a JetStream request.
func (js *JetStream) Answer(doors *door.Doors, to Subscription, m *door.Message, back *route.Route) {
	if !doors.Made(back) {
		doors.Discard(report.Unrecognised)
		return
	}
	a := answer{js, doors, to, m, back, streams.Response(back.Use)}
	var err error
	switch {
	case m.IsNoResponders():
		doors.ToService.Status(to, back.Target, m)
	case a.response == streams.Pulled && m.IsStatus():
		if !to.Pulls().continuePull(doors, m) {
			m.Lines = to.Pulls().settle(m.StatusCode(), m.Lines)
			doors.ToService.Status(to, back.Target, m)
		}
	case a.response == streams.Direct || a.response == streams.BareDirect:
		err = a.direct()
	case len(m.Own) > 0 || a.response == streams.Pulled:
		doors.Discard(report.Unrecognised) // not the server's
	case a.response == streams.Message || a.response == streams.BareMessage:
		err = a.message()
	default:
		err = a.description()
	}
	if err != nil {
		doors.ToService.StreamError(to, back.Target, a.response, err)
	}
}

// description hands over an answer that holds no stored message, with the label of what it tells.
func (a *answer) description() (err error) {
	var withheld, label labels.Label
	if len(a.back.Label) > 0 {
		withheld, _ = a.doors.System().Lattice.Parse(string(a.back.Label)) // Unknown on error
	}
	if a.m.Payload, label, err = a.show(a.doors, a.back.First(new([]byte)), a.m.Payload, withheld); err != nil {
		return err
	}
	return a.tell(label)
}

// list hands over a page that the sidecar has put together in answer to request.
func (js *JetStream) list(doors *door.Doors, request *door.Message, page []byte) error {
	page, label, err := js.show(doors, request.Subject, page, labels.Label{})
	if err != nil {
		return err
	}
	return blocked(doors.ToService.Listing(request, page, label))
}

// show is [streams.Gate.Show] for the answer to a request on name.
func (js *JetStream) show(doors *door.Doors, name, body []byte, withheld labels.Label) ([]byte, labels.Label, error) {
	prefix, _, _ := streams.Split(string(name), doors.System().APIPrefixes)
	return js.gate.Show(streams.Reader{
		System: doors.System(), Known: doors.Known(), Prefix: prefix,
		Receives: func(push streams.Push) bool {
			return js.receiveFrom(streams.Request{System: doors.System(), Service: doors.Service()}, push)
		},
		May: func(label labels.Label) bool { return doors.ToService.MayTell(name, label) },
	}, body, withheld)
}

func (a *answer) tell(label labels.Label) error {
	return blocked(a.doors.ToService.Answer(a.to, a.m, a.back, label))
}

// blocked returns the error for a verdict that does not pass.
func blocked(verdict *door.Verdict) error {
	if verdict == nil || verdict.Pass {
		return nil
	}
	return streams.Blocked(verdict.Rule, withheldFix)
}

// direct hands over the answer to a direct get, which is the message itself.
func (a *answer) direct() error {
	// A mirror may have answered. The server's own headers follow any that were stored.
	stored := door.Message{Frame: wire.Frame{Payload: a.m.Payload}, Header: a.m.Header}
	var from []string
	for name, value := range wire.Fields(a.m.Lines) {
		switch string(name) {
		case wire.StoredSubjectHeader:
			stored.Subject = value
		case wire.StreamHeader:
			from = append(from, string(value))
		}
	}
	if stored.Subject == nil {
		return a.tell(labels.Label{})
	}
	inbox, bare := a.back.Target, a.response == streams.BareDirect
	return a.stored(&stored, from, func(out *wire.Message) error {
		if out.Subject = inbox; bare {
			out.Status, out.Own, out.Lines = nil, nil, nil
		}
		return nil
	})
}

// message hands over the answer to STREAM.MSG.GET, which holds the message in JSON.
func (a *answer) message() error {
	got, err := streams.ParseGot(a.m.Payload)
	if err != nil {
		return err
	}
	if got.Subject == "" {
		return a.tell(labels.Label{})
	}
	stored := door.Message{Frame: wire.Frame{Subject: []byte(got.Subject), Header: got.Header, Payload: got.Payload}}
	if refusal := a.doors.ToService.Parse(&stored); refusal != nil {
		return blocked(refusal)
	}
	requested, inbox, bare := a.back.First(new([]byte)), a.back.Target, a.response == streams.BareMessage
	return a.stored(&stored, []string{string(requested[bytes.LastIndexByte(requested, '.')+1:])}, func(out *wire.Message) error {
		var block []byte
		if out.HeaderSize() > 0 && !bare {
			block = out.AppendHeader(nil)
		}
		body, err := got.With(block, out.Payload)
		*out = wire.Message{Subject: inbox, Payload: body}
		return err
	})
}

// stored hands over a message that a get returned from one of the named streams.
func (a *answer) stored(m *door.Message, from []string, envelope door.Envelope) error {
	var carried labels.Label
	for _, stream := range from {
		moved, err := a.gate.Moved(a.life, streams.Request{System: a.doors.System(), Service: a.doors.Service()}, stream, "")
		if err != nil {
			return err
		}
		carried = carried.Join(moved.Label(m.Subject))
	}
	verdict, _, err := a.doors.ToService.Stored(a.to, m, carried, envelope)
	if err != nil {
		return err
	}
	return blocked(verdict)
}
