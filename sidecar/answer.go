package sidecar

import (
	"slices"

	"github.com/sluice/sluice/sidecar/internal/wire"
)

const noRespondersStatus = 503

// denial is the reply to a blocked request. It has no body, so it cannot be read as a result.
func denial(reply []byte, rule, future string) *wire.Message {
	m := &wire.Message{Subject: reply, Status: []byte(" 503"), Own: wire.AppendField(nil, wire.DeniedHeader, rule)}
	if future != "" {
		m.Own = wire.AppendField(m.Own, wire.FutureHeader, future)
	}
	return m
}

// answer hands the service a reply that the sidecar made itself, and reports
// whether any subscription took it.
func (s *Sidecar) answer(m *wire.Message) (taken bool) {
	var room [4]*subscription
	var groups []string
	for _, sub := range s.interest.appendMatches(room[:0], m.Subject) {
		// Without its header an error would look like an empty result.
		unreadable := len(m.Payload) == 0 && m.HeaderSize() > 0 && !sub.conn.options.Headers
		if unreadable || sub.queue != "" && slices.Contains(groups, sub.queue) {
			continue
		}
		groups, taken = append(groups, sub.queue), true
		sub.emit(m)
		sub.conn.toClient.flush()
	}
	return taken
}

// listens reports whether the service subscribes to name.
func (s *Sidecar) listens(name []byte) bool {
	var room [4]*subscription
	return len(s.interest.appendMatches(room[:0], name)) > 0
}
