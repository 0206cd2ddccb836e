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

// Answer hands over what arrived on the route of a JetStream request. Receives is passed on as
// [streams.Reader.Receives]. Answer does not deliver the status of a pull, and reports true for one: the caller must
// count it, and may then give it to [ToService.Status].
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
		err = d.describe(to, d.answerIn(m, back), d.judge.Parse(string(back.Label)), receives)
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
		return d.tell(to, d.answerIn(m, back), d.judge.Stamp(m.Own).Label)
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
		return d.tell(to, d.answerIn(m, back), labels.Label{})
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

// apiAnswer is an answer of the JetStream API that holds no stored message.
type apiAnswer struct {
	wire.Message
	requested []byte
	// least is the lowest label that the answer can have, because of the stored data that it describes.
	least labels.Label
}

func (d *ToService) answerIn(m *Message, back *route.Route) apiAnswer {
	answer := apiAnswer{Message: wire.Message{Subject: back.Target, Status: m.Status, Lines: m.Lines, Payload: m.Payload}, requested: back.First(&d.requested)}
	// Any other answer can tell of stored data, so it gets the highest label that its request was checked against.
	if streams.Response(back.Use) != streams.Metadata {
		answer.least = d.judge.Parse(string(back.Label))
	}
	return answer
}

// describe hands over an answer about streams or consumers, after [streams.Gate.Show] has taken out what the service
// may not see. Withheld is passed on to Show.
func (f *frame) describe(to Subscription, answer apiAnswer, withheld labels.Label, receives func(streams.Push) bool) (err error) {
	reader := streams.Reader{System: f.judge.System, Known: f.known(), Receives: receives}
	reader.Prefix, _, _ = streams.Split(string(answer.requested), f.judge.System.APIPrefixes)
	reader.May = func(label labels.Label) bool { return f.askToTell(answer.requested, label).Pass }
	var shown labels.Label
	if answer.Payload, shown, err = f.shared.options.Streams.Show(reader, answer.Payload, withheld); err != nil {
		return err
	}
	return f.tell(to, answer, shown)
}

// tell judges an answer that has the given label, raises the mark, and delivers it. It returns the error for the
// client if the answer is refused.
func (f *frame) tell(to Subscription, answer apiAnswer, label labels.Label) error {
	if label = label.Join(answer.least); !label.IsLowest() {
		verdict := f.raiseToTell(answer.requested, label)
		if f.judge.Record(verdict, answer.requested, nil, ""); !verdict.Pass {
			return withheld(verdict)
		}
	}
	to.Take(&Delivery{message: answer.Message})
	return nil
}

// known returns the highest label that the service can be shown without making its later messages any higher.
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
