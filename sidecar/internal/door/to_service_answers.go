package door

import (
	"bytes"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Answer hands over what arrived on the route of a JetStream request. Receives is that of [streams.Reader].
// It reports whether m is the status of a pull, which the caller must count and may then give to [ToService.Status].
func (d *ToService) Answer(to Subscription, m *Message, back *route.Route, receives func(streams.Push) bool) (isPullStatus bool) {
	var err error
	response := streams.Response(back.Use)
	switch {
	case !d.signer.Made(back):
		d.Discard(report.Unrecognised)
	case m.IsNoResponders():
		d.Status(to, back.Target, m)
	case response == streams.Pulled && m.isStatus():
		return true
	case response == streams.Direct || response == streams.BareDirect:
		err = d.answerDirectGet(to, m, back)
	case len(m.Own) > 0 || response == streams.Pulled:
		d.Discard(report.Unrecognised) // not the server's
	case response == streams.Message || response == streams.BareMessage:
		err = d.answerGet(to, m, back)
	default:
		var label labels.Label
		if m.Payload, label, err = d.show(back.First(&d.requested), m.Payload, d.judge.Parse(string(back.Label)), receives); err == nil {
			err = d.answerWithoutMessage(to, m, back, label)
		}
	}
	if err != nil {
		streamError(to, back.Target, response, err)
	}
	return false
}

// answerDirectGet hands over the answer to a direct get, which is the message itself.
func (d *ToService) answerDirectGet(to Subscription, m *Message, back *route.Route) error {
	// A mirror may have answered. The server's own headers follow any that were stored.
	got := Message{Frame: wire.Frame{Payload: m.Payload}, Header: m.Header}
	var from []string
	for name, value := range wire.Fields(m.Lines) {
		switch string(name) {
		case wire.StoredSubjectHeader:
			got.Subject = value
		case wire.StreamHeader:
			from = append(from, string(value))
		}
	}
	if got.Subject == nil {
		return d.answerWithoutMessage(to, m, back, d.judge.Stamp(m.Own).Label)
	}
	if err := d.admitGot(&got, back, from...); err != nil {
		return err
	}
	to.Take(&d.out)
	return nil
}

// answerGet hands over the answer to STREAM.MSG.GET, which holds the message in JSON.
func (d *ToService) answerGet(to Subscription, m *Message, back *route.Route) error {
	answer, err := streams.ParseGot(m.Payload)
	if err != nil {
		return err
	}
	if answer.Subject == "" {
		return d.answerWithoutMessage(to, m, back, labels.Label{})
	}
	got := Message{Frame: wire.Frame{Subject: []byte(answer.Subject), Header: answer.Header, Payload: answer.Payload}}
	if refusal := d.Parse(&got); refusal != nil {
		return withheld(refusal)
	}
	requested := back.First(&d.requested)
	if err := d.admitGot(&got, back, string(requested[bytes.LastIndexByte(requested, '.')+1:])); err != nil {
		return err
	}
	body, err := answer.With(&d.out.message)
	if err == nil {
		to.Take(&Delivery{message: wire.Message{Subject: back.Target, Payload: body}})
	}
	return err
}

// admitGot puts into d.out a message that a get returned from one of the named streams.
func (d *ToService) admitGot(got *Message, back *route.Route, from ...string) error {
	var taken labels.Label
	for _, stream := range from {
		moved, err := d.shared.options.Streams.Moved(d.shared.life, d.lookUp(), stream, "")
		if err != nil {
			return err
		}
		taken = taken.Join(moved.Label(got.Subject))
	}
	if verdict := d.admitStored(got, taken, back.Target); !verdict.Pass {
		return withheld(verdict)
	}
	if response, out := streams.Response(back.Use), &d.out.message; response == streams.BareDirect || response == streams.BareMessage {
		out.Status, out.Own, out.Lines = nil, nil, nil
	}
	return nil
}

// answerWithoutMessage hands over an answer that holds no stored message, and whose text has a label.
func (d *ToService) answerWithoutMessage(to Subscription, m *Message, back *route.Route, label labels.Label) error {
	// Any other tells of stored data, up to the ceiling that its request was checked against.
	if streams.Response(back.Use) != streams.Metadata {
		label = label.Join(d.judge.Parse(string(back.Label)))
	}
	return d.tell(to, back.First(&d.requested), label, wire.Message{Subject: back.Target, Status: m.Status, Lines: m.Lines, Payload: m.Payload})
}

// list hands over a page that the sidecar has put together in answer to request.
func (f *frame) list(request *Message, page []byte) error {
	page, label, err := f.show(request.Subject, page, labels.Label{}, func(streams.Push) bool { return false })
	if err != nil {
		return err
	}
	return f.tell(f.shared.options.Service, request.Subject, label, wire.Message{Subject: request.Reply, Payload: page})
}

// show is [streams.Gate.Show] for the answer to a request on name.
func (f *frame) show(name, body []byte, withheld labels.Label, receives func(streams.Push) bool) ([]byte, labels.Label, error) {
	prefix, _, _ := streams.Split(string(name), f.judge.System.APIPrefixes)
	may := func(label labels.Label) bool { return f.askToTell(name, label).Pass }
	return f.shared.options.Streams.Show(streams.Reader{System: f.judge.System, Known: f.known(), May: may, Prefix: prefix, Receives: receives}, body, withheld)
}

func (f *frame) tell(to Subscription, requested []byte, label labels.Label, answer wire.Message) error {
	if !label.IsLowest() {
		verdict := f.raiseToTell(requested, label)
		if f.judge.Record(verdict, requested, nil, ""); !verdict.Pass {
			return withheld(verdict)
		}
	}
	to.Take(&Delivery{message: answer})
	return nil
}

// known returns what the service can be shown without any effect on what it may send.
func (f *frame) known() labels.Label {
	switch service := f.judge.Service; {
	case service.Labelling == config.Declared:
		return service.Clearance
	case service.Audit:
		return f.judge.Mark()
	default:
		return f.judge.Mark().Meet(service.Clearance)
	}
}

// askToTell decides whether the service may be told something with a label, in answer to a request on name.
func (f *frame) askToTell(name []byte, label labels.Label) *Verdict {
	q := f.receiving(policy.Deliver, f.judge.Terms(name), "", label)
	q.IsReply = true
	return f.judge.Ask(&q, policy.Message{Subject: name})
}

// raiseToTell is askToTell, and raises the mark if that passes.
func (f *frame) raiseToTell(name []byte, label labels.Label) *Verdict {
	verdict := f.askToTell(name, label)
	if verdict.Pass {
		verdict = f.raise(verdict, name, "")
	}
	return verdict
}

// learn raises the service to the label of a private consumer that it is about to
// use. It returns a refusal that is not yet recorded, or nil.
func (f *frame) learn(label labels.Label, name []byte) *Verdict {
	if label.IsLowest() {
		return nil
	}
	if verdict := f.raiseToTell(name, label); !verdict.Pass {
		return verdict
	}
	return nil
}
