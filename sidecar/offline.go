package sidecar

import (
	"bytes"
	"context"
	"log/slog"
	"math"
	"strings"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/crypt"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/mark"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// offlineSidecar is a pair of doors that report to nobody.
// It stands in for the bus, the service and its client, too.
type offlineSidecar struct {
	*door.Doors
	// judge only words fixes and reads the mark.
	judge *judge.Judge
	// sent is what last went to the bus.
	sent door.Message
	// given is what last went to the service.
	given wire.Message
	// sealed says which sealed values in that delivery were opened, according to the audit records.
	sealed SealedFields
}

// offlineKeys lets offline sidecars encrypt and seal for each other as real ones do. They guard nothing.
var offlineKeys = keyring.InMemory()

// newOfflineSidecar returns the sidecar of a service whose high-water mark is the label seen. Its keys
// come from keys, or are throwaway ones if that is nil.
func newOfflineSidecar(ctx context.Context, engine *policy.Engine, keys keyring.Source, service, seen string) (*offlineSidecar, error) {
	revision, err := judge.NewRevision(engine, service)
	if err != nil {
		return nil, err
	}
	if keys == nil {
		keys = offlineKeys
	}
	if keyring.IsNeeded(revision.System, revision.Service) {
		ring, err := keys(revision.System, revision.Service)
		if err != nil {
			return nil, err
		}
		revision.UseKeys(crypt.NewKeys(ring, revision.Lattice, func() {}))
	}
	known, err := mark.Open("", service, revision.Lattice, false)
	if err != nil {
		return nil, err
	}
	if seen != "" {
		label, err := revision.Lattice.Parse(seen)
		if err == nil {
			_, err = known.Raise(revision.Lattice, label)
		}
		if err != nil {
			return nil, err
		}
	}
	o, feed := new(offlineSidecar), new(audit.Feed)
	feed.Listen(audit.Notable, o.noteSealedText)
	reporter := report.New(service, feed, slog.New(slog.DiscardHandler), nil)
	o.judge = judge.New(revision, known, reporter)
	o.Doors = door.NewShared(ctx, revision, known, door.Options{Reporter: reporter, Service: o}).Open(o)
	return o, nil
}

func (o *offlineSidecar) Fix(verdict *door.Verdict) string { return o.judge.Fix(verdict) }
func (o *offlineSidecar) Mark() labels.Label               { return o.judge.Mark() }

// publish sends m, as the reply on back if isReply is set.
func (o *offlineSidecar) publish(m *door.Message, back *route.Route, isReply bool) *door.Verdict {
	if !isReply {
		return o.ToBus.Publish(o, m)
	}
	reply := *m
	reply.Subject = back.AppendAsIs(nil)
	return o.ToBus.Reply(o, nil, &reply)
}

func (o *offlineSidecar) noteSealedText(record audit.Record) {
	if record.Opened != "" {
		o.sealed.Opened = strings.Split(record.Opened, ", ")
	}
	if record.NotOpened != "" {
		o.sealed.NotOpened, o.sealed.WhyNotOpened = strings.Split(record.NotOpened, ", "), record.Reason
	}
}

func (o *offlineSidecar) Send(publication *door.Publication) {
	m := publication.Message()
	o.sent.Frame = wire.Frame{Subject: bytes.Clone(m.Subject), Payload: bytes.Clone(m.Payload)}
	o.sent.Parse(m.AppendHeader(nil)) // the door wrote it
}

func (o *offlineSidecar) Take(delivery *door.Delivery) bool {
	lines, payload := delivery.Content()
	o.given = wire.Message{Lines: bytes.Clone(lines), Payload: bytes.Clone(payload)}
	return true
}

func (*offlineSidecar) Flush()                  {}
func (*offlineSidecar) MaxPayload() int         { return math.MaxInt }
func (*offlineSidecar) Listens([]byte) bool     { return false }
func (*offlineSidecar) Acknowledge()            {}
func (*offlineSidecar) RefusePublish([]byte)    {}
func (*offlineSidecar) TakesHeaders() bool      { return true }
func (*offlineSidecar) TakesNoResponders() bool { return true }
