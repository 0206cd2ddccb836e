package traffic

import (
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/subject"
)

// These are the values of an audit record's action.
const (
	Publish   = "publish"
	Reply     = "reply"
	Deliver   = "deliver"
	Subscribe = "subscribe"
	Get       = "get"
	Stream    = "stream"
)

// Flow is an audit record reduced to the fields that matter here. Records that agree in all of them are one Flow.
type Flow struct {
	Service, Action  string
	Sender, Receiver string
	// Subject is a valid pattern that matches the record's subject.
	Subject, Label string
	Reply, Queued  bool
	Verdict        audit.Verdict
	Rule           string
	// Shape is nil if the record has none. Equal shapes share a pointer.
	Shape *audit.Shape
}

// Passed reports whether the sidecar let the flow pass, and would also have done so outside audit mode.
func (f Flow) Passed() bool { return f.Verdict != audit.Audited && f.Verdict != audit.Blocked }

// isOnAnOrdinarySubject reports whether the flow's subject is outside the reserved APIs of Sluice and the server.
func (f Flow) isOnAnOrdinarySubject() bool {
	return f.Rule != "reserved" && !subject.IsReserved(f.Subject)
}

// isAnswer reports whether the flow sends or delivers a reply, or reads a future.
func (f Flow) isAnswer() bool { return f.Reply || f.Action == Reply || f.Action == Get }

// IsSent reports whether f needs an entry in its service's publishes.
func (f Flow) IsSent() bool { return f.isOnAnOrdinarySubject() && f.Action == Publish }

// IsHeard reports whether f needs an entry in its service's subscribes.
func (f Flow) IsHeard() bool {
	return f.isOnAnOrdinarySubject() && !f.isAnswer() && f.Action != Publish
}

func (f Flow) isOutgoing() bool { return f.Action == Publish || f.Action == Reply }
func (f Flow) isIncoming() bool { return f.Action == Deliver || f.Action == Get }

// origin returns the service that sent the flow's message, or "".
func (f Flow) origin() string {
	if f.isOutgoing() {
		return f.Service
	}
	return f.Sender
}

// size is roughly the memory that f takes.
func (f Flow) size() int {
	const fixed = 256
	return fixed + len(f.Sender) + len(f.Receiver) + len(f.Subject) + len(f.Label) + len(f.Verdict) + len(f.Rule)
}

// ByService groups flows by the service whose sidecar recorded them.
func ByService(flows []Flow) map[string][]Flow {
	grouped := map[string][]Flow{}
	for _, f := range flows {
		grouped[f.Service] = append(grouped[f.Service], f)
	}
	return grouped
}
