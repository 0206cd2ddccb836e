package jetstream

import (
	"bytes"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/streams"
)

// movedFor is how long a Reader goes by one look at its stream's transforms.
const movedFor = time.Second

// withheldFix stands in for the usual advice, which would name the label of what was withheld.
const withheldFix = "the stream holds data that this service may not be given: the audit log says why"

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
	// Shared is the private subject of another service's push consumer.
	Shared
)

// Reader is what one subscription on the bus knows of the consumer that delivers to
// it. It belongs to the goroutine that reads the bus, and its zero value is ready.
type Reader struct {
	consumer []byte
	system   *config.System
	moved    streams.Moved
	movedAt  time.Time
}

// Deliver hands over a consumer's delivery, which shows the subject that the message
// was stored under, and reports whether it did. Withholding one would stall the consumer
// or make it loop, so a refusal ends the subscription. After an error nothing can be judged.
func (js *JetStream) Deliver(doors *door.Doors, to Subscription, reader *Reader, source Source, m *door.Message) (bool, error) {
	origin, ok := streams.ParseOrigin(m.Reply)
	// Such a subscription also matches other services' private subjects, and this delivery does not show its own.
	if first, _, _ := strings.Cut(to.Pattern(), "."); !ok || source == Public && (first == ">" || first == "*") {
		doors.Discard(report.Overheard)
		return false, nil
	}
	// Its owner may have other consumers there, which this service has not asked for.
	if source == Shared && !bytes.Equal(reader.consumer, origin.Key) && !js.gate.Shares.Has(origin) {
		doors.Discard(report.Overheard)
		return false, nil
	}
	verdict := doors.ToService.Parse(m)
	var size int
	var err error
	if verdict == nil {
		verdict, err = js.follow(doors, reader, source, origin, m.Subject)
	}
	if verdict == nil && err == nil {
		verdict, size, err = doors.ToService.Stored(to, m, reader.moved.Label(m.Subject), nil)
	}
	switch {
	case err != nil:
		return false, err
	case !verdict.Pass:
		*reader = Reader{}
		js.refuse(doors, to, source, origin, verdict)
		return false, nil
	}
	if pulls := to.Pulls(); pulls.counting.Load() {
		stored := len(m.Frame.Header) + len(m.Payload)
		if refund := pulls.delivered(doors, len(m.Subject)+len(m.Reply)+stored, stored-size); refund != nil {
			doors.ToService.Status(to, refund.Subject, refund)
		}
	}
	return true, nil
}

// follow brings reader up to date with the consumer that delivers. One that pushes
// is judged as a pull is, again after each reload. It returns a recorded refusal, or nil.
func (js *JetStream) follow(doors *door.Doors, reader *Reader, source Source, origin streams.Origin, name []byte) (*door.Verdict, error) {
	request := streams.Request{System: doors.System(), Service: doors.Service()}
	if reader.system != request.System || !bytes.Equal(reader.consumer, origin.Key) {
		if source != Pulled {
			plan, err := js.gate.PlanDelivery(js.life, request, origin, source == Pushed)
			if refusal := doors.ToService.Consumer(&plan, err, name); refusal != nil {
				return refusal, nil
			}
			if err != nil {
				return nil, err
			}
		}
		*reader = Reader{consumer: bytes.Clone(origin.Key), system: request.System}
		js.gate.Reading.Add(origin, request.System)
	}
	if time.Since(reader.movedAt) > movedFor {
		moved, err := js.gate.Moved(js.life, request, string(origin.Stream), string(origin.Domain))
		if err != nil {
			return nil, err
		}
		reader.moved, reader.movedAt = moved, time.Now()
	}
	return nil, nil
}

func (js *JetStream) refuse(doors *door.Doors, to Subscription, source Source, origin streams.Origin, verdict *door.Verdict) {
	if source == Public && !subject.IsLiteral(to.Pattern()) {
		return // it only overhears: a consumer delivers to a literal subscription
	}
	js.gate.Reading.Remove(origin)
	js.gate.Shares.Remove(origin)
	if inbox := to.Pulls().lastReply(); inbox != nil {
		// A client that is waiting for a pull shows this, and not the error below.
		doors.ToService.StreamError(to, inbox, streams.Pulled, streams.Blocked(verdict.Rule, withheldFix))
	}
	to.Revoke()
}
