package door

import (
	"bytes"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// movedFor is how long a [Consumer] trusts what it last read of its stream's subject transforms.
const movedFor = time.Second

// Source is the kind of subject that a consumer delivers to.
type Source uint8

// The sources.
const (
	// Public is an ordinary subject, which a wildcard can overhear.
	Public Source = iota
	// Pulled is a private inbox. Each pull was judged when it was made.
	Pulled
	// Pushed is the private subject of a push consumer.
	Pushed
	// PushedToAnother is the private subject of another service's push consumer.
	PushedToAnother
)

// Consumer is what the door knows of the consumer that delivers to one subscription
// on the bus. It belongs to the goroutine that reads the bus, and its zero value is ready.
type Consumer struct {
	key     []byte
	system  *config.System
	moved   streams.Moved
	movedAt time.Time
}

// Stored hands over a consumer's delivery, whose subject is the one that the message was stored under. It returns the
// size delivered, or -1. Withholding a single message would stall the consumer or make it loop, so a refusal ends the
// subscription. An error means that the stream or consumer could not be looked up, and nothing was delivered.
func (d *ToService) Stored(to Reader, consumer *Consumer, source Source, m *Message) (size int, err error) {
	gate := d.shared.options.Streams
	origin, ok := streams.ParseOrigin(m.Reply)
	// Drop what the service only overhears. A pattern that starts with a wildcard also matches other services' private
	// delivery subjects, and a delivery does not show which subject it came on. On another service's delivery subject,
	// only the consumers that this service has joined count.
	if first, _, _ := strings.Cut(to.Pattern(), "."); !ok || source == Public && (first == ">" || first == "*") ||
		source == PushedToAnother && !bytes.Equal(consumer.key, origin.Key) && !gate.Shares.Has(origin) {
		d.Discard(report.Overheard)
		return -1, nil
	}
	verdict := d.Parse(m)
	if verdict == nil {
		if verdict, err = d.follow(consumer, source, origin, m.Subject); err != nil {
			return -1, err
		}
	}
	if verdict == nil {
		verdict = d.admitStored(m, consumer.moved.Label(m.Subject), m.Subject)
	}
	if verdict.Pass {
		if streams.IsRedelivery(m.Reply) {
			d.shared.options.Reporter.Redeliveries.Inc()
		}
		to.Take(&d.out)
		return d.out.message.Size(), nil
	}
	// A consumer delivers to a literal subscription, so any other on an ordinary subject only overhears.
	if *consumer = (Consumer{}); source != Public || subject.IsLiteral(to.Pattern()) {
		gate.Reading.Remove(origin)
		gate.Shares.Remove(origin)
		streamError(to, to.LastPull(), streams.Pulled, withheld(verdict)) // a client that is waiting for a pull shows only this
		to.Revoke()
	}
	return -1, nil
}

// follow updates consumer for the one that made this delivery, and reads again which subjects its stream moves data
// from. A push consumer gets the checks that a pull would get, at its first delivery and after each reload. It returns
// a recorded refusal, or nil.
func (d *ToService) follow(consumer *Consumer, source Source, origin streams.Origin, name []byte) (*Verdict, error) {
	gate, request := d.shared.options.Streams, d.lookUp()
	if consumer.system != request.System || !bytes.Equal(consumer.key, origin.Key) {
		if source != Pulled {
			plan, err := gate.PlanDelivery(d.shared.life, request, origin, source == Pushed)
			verdict, _ := d.judgePlan(&plan, err, name)
			if verdict != nil && verdict.Kind == audit.Audited {
				d.judge.Record(verdict, name, nil, "")
			}
			if !isBlocked(verdict) {
				verdict = d.learn(plan.Learns, name)
			}
			if verdict != nil {
				d.judge.Record(verdict, name, nil, "")
				return verdict, nil
			}
			if err != nil {
				return nil, err
			}
		}
		*consumer = Consumer{key: bytes.Clone(origin.Key), system: request.System}
		gate.Reading.Add(origin, request.System)
	}
	if time.Since(consumer.movedAt) > movedFor {
		moved, err := gate.Moved(d.shared.life, request, string(origin.Stream), string(origin.Domain))
		if err != nil {
			return nil, err
		}
		consumer.moved, consumer.movedAt = moved, time.Now()
	}
	return nil, nil
}

// lookUp returns the start of a question to the streams' gate.
func (f *frame) lookUp() streams.Request {
	return streams.Request{System: f.judge.System, Service: f.judge.Service}
}

// admitStored decides a message that a stream stored under m's subject, to be delivered on name. Moved is the label of
// the subjects that the stream moved it from. It is Unknown if one of those is reserved for Sluice.
func (d *ToService) admitStored(m *Message, moved labels.Label, name []byte) *Verdict {
	in := d.take(stored, m.Subject, m)
	in.taken = moved
	picked, verdict := d.decide(in)
	return d.admit(picked, name, verdict)
}

// isStatus reports whether m is one that the server made, with no body and no stamp.
func (m *Message) isStatus() bool {
	return len(m.Payload) == 0 && len(m.Own) == 0 && m.StatusCode() != 0
}

// Status passes on, under name, a consumer's heartbeat, flow control or end of a
// pull. No service can send one: all that it sends has a stamp. It reports whether m was one.
func (d *ToService) Status(to Subscription, name []byte, m *Message) bool {
	if !m.isStatus() || len(m.Reply) > 0 && !streams.IsFlowControl(m.Reply) {
		return false
	}
	d.out = Delivery{message: wire.Message{Subject: name, Reply: m.Reply, Status: m.Status, Lines: m.Lines}}
	to.Take(&d.out)
	return true
}
