// Package replies carries the replies to requests, which travel on private subjects.
package replies

import (
	"bytes"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/route"
)

// Futures is where a blocked reply is kept for those who may read it.
type Futures interface {
	// Keep records the block, and calls done with the future's id, or "" if there is none in time.
	Keep(reply *door.Withheld, done func(id string))
}

// Send sends a client's reply on a route.
func Send(doors *door.Doors, futures Futures, client door.Client, m *door.Message, back *route.Route) {
	gathered := back.Kind != route.Future && isDiscovery(back)
	verdict, withheld := doors.ToBus.Reply(m, back, back.Kind != route.Future && !gathered && doors.ToBus.MayDenyCaller(back))
	if verdict.Pass {
		client.Acknowledge()
		return
	}
	if !gathered {
		tell := doors.ToBus.DenyCaller(m, back, verdict)
		if withheld != nil {
			futures.Keep(withheld, tell)
		} else {
			tell("")
		}
	}
	doors.ToService.Deny(client, m, verdict)
}

// Deliver hands a subscription what arrived on one of the service's private inboxes.
func Deliver(doors *door.Doors, futures Futures, to door.Subscription, m *door.Message, back *route.Route) {
	if doors.ToService.Notice(to, m, back) {
		return
	}
	gathered := isDiscovery(back)
	switch verdict, withheld := doors.ToService.Reply(to, m, back, !gathered); {
	case withheld != nil:
		futures.Keep(withheld, doors.ToService.DenyReply(nil, back, verdict))
	case !verdict.Pass && !gathered:
		doors.ToService.DenyReply(to, back, verdict)("")
	}
}

// isDiscovery reports whether a request asks every micro service, or all of one
// name, to describe itself. Such a caller gathers many replies and stops at a
// status 503, so a reply that is blocked must be left out with no denial.
func isDiscovery(back *route.Route) bool {
	const dotsWithName = 2 // $SRV.<verb>.<name>; with an id, one instance is asked
	if !back.FirstStartsWith("$SRV") {
		return false
	}
	requested := back.First(new([]byte))
	return subject.HasPrefix(requested, "$SRV.") && bytes.Count(requested, []byte(".")) <= dotsWithName
}
