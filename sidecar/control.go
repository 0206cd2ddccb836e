package sidecar

import (
	"log/slog"
	"maps"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// controlBus lets a door publish on the sidecar's own connection.
type controlBus struct {
	conn     *nats.Conn
	reporter *report.Reporter
}

func (c controlBus) Send(publication *door.Publication) {
	m := publication.Message()
	out := &nats.Msg{Subject: string(m.Subject), Reply: string(m.Reply), Header: nats.Header{}, Data: m.Payload}
	for name, value := range wire.Fields(slices.Concat(m.Own, m.Lines)) {
		out.Header.Add(string(name), string(value))
	}
	if err := c.conn.PublishMsg(out); err != nil {
		c.reporter.Warn("lost a message: the sidecar's own connection cannot publish", slog.String("error", err.Error()))
	}
}

// Flush has nothing to do, as nats.go writes by itself.
func (controlBus) Flush() {}

func (c controlBus) MaxPayload() int { return int(c.conn.MaxPayload()) }

// listenOnControl subscribes the sidecar's own connection to the replies that must be handled even after the
// client's connection has gone: those that resolve futures, and those that audit mode stamps and passes on.
func (s *Sidecar) listenOnControl(instance string, hasStore bool) error {
	_, err := s.control.Subscribe(route.InboxPattern(s.name, route.RelayPrefix(instance)+">"), func(received *nats.Msg) {
		doors := s.doors.Open(controlBus{s.control, s.reporter})
		if m, wellFormed := messageOf(received); wellFormed {
			doors.ToBus.Relay(m)
		} else {
			doors.Discard(report.Unrecognised)
		}
	})
	if err != nil || !hasStore {
		return err
	}
	_, err = s.control.Subscribe(route.FuturePattern(s.name, instance), func(received *nats.Msg) {
		m, wellFormed := messageOf(received)
		s.doors.Open(nil).ToBus.Collect(s.futures, m, wellFormed)
	})
	return err
}

// messageOf converts a message from nats.go into the form that the doors take, rebuilding its header block.
func messageOf(received *nats.Msg) (m *door.Message, wellFormed bool) {
	m = &door.Message{Frame: wire.Frame{Subject: []byte(received.Subject), Payload: received.Data}}
	// If nats.go cannot parse a header block, it delivers the message without one. That must not pass for a
	// message that never had a stamp.
	if received.Header == nil && received.Size() > len(received.Subject)+len(received.Reply)+len(received.Data) {
		return m, false
	}
	var block wire.Message
	for _, name := range slices.Sorted(maps.Keys(received.Header)) {
		for _, value := range received.Header[name] {
			if name == "Status" && len(received.Data) == 0 && value == "503" {
				block.Status = []byte(" " + value)
			} else {
				block.Lines = wire.AppendField(block.Lines, name, value)
			}
		}
	}
	return m, m.Parse(block.AppendHeader(nil))
}
