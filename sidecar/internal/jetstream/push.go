package jetstream

import (
	"sync"
	"time"

	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

const (
	// A new push consumer is checked every watchTick, at most watchTicks times, until the service has been
	// subscribed to it for a whole tick.
	watchTick  = time.Second
	watchTicks = 60
	// maxWatched bounds the consumers that are watched at once, and the streams that are known to deliver.
	maxWatched = 1024

	stalledHeader = "Nats-Consumer-Stalled"
)

// watched holds the push consumers that are being watched, and the streams whose pushes are known to arrive.
type watched struct {
	mu      sync.Mutex
	running map[streams.Push]bool
	arrives map[streams.Push]bool
}

// SharedWith returns the other services on whose private subjects a subscription must listen too.
func (js *JetStream) SharedWith(pattern string) []string { return js.gate.Shares.Owners(pattern) }

// receiveFrom is called when the service is shown a push consumer. It reports
// whether the service's subscriptions to its deliver subject will hear it.
func (js *JetStream) receiveFrom(request streams.Request, push streams.Push) bool {
	if !js.join(request, push) {
		return false
	}
	if js.watched.start(push) {
		go func() { js.watched.end(push, js.watch(request, push)) }()
	}
	return true
}

func (js *JetStream) join(request streams.Request, push streams.Push) bool {
	if js.gate.Owns(push) {
		return true
	}
	if !js.gate.Share(js.life, request, push) {
		return false
	}
	js.service.HearPushes(push.Owner, push.Subject)
	return true
}

// watch looks for the two reasons why a push consumer can stay silent without an error: its private
// subject does not reach this account, or another service created it at the same moment, and
// so put its own subject there. It reports whether the consumer's deliveries arrive.
func (js *JetStream) watch(request streams.Request, push streams.Push) (arrives bool) {
	ticker := time.NewTicker(watchTick)
	defer ticker.Stop()
	listened := false
	for range watchTicks {
		select {
		case <-js.life.Done():
			return false
		case <-ticker.C:
		}
		if js.gate.HasDelivered(request, push) {
			return true
		}
		before := listened
		if listened = js.service.Listens([]byte(push.Subject)); !listened || !before {
			continue
		}
		switch now, bound, found := js.gate.Recheck(js.life, request, push); {
		case !found:
			return false
		case now.Owner != push.Owner && js.join(request, now):
			push, listened = now, false
		case !bound:
			js.gate.WarnUnbound(now)
			return false
		default:
			return true
		}
	}
	return false
}

func streamOf(push streams.Push) streams.Push {
	return streams.Push{Prefix: push.Prefix, Stream: push.Stream}
}

// start reports whether push should be watched, and notes that it is. Clients make a short-lived consumer for
// each KV watch, so once any consumer of a stream has delivered, only its lasting ones are watched.
func (w *watched) start(push streams.Push) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.running[push] || len(w.running) >= maxWatched || !push.Lasting && w.arrives[streamOf(push)] {
		return false
	}
	w.running[push] = true
	return true
}

func (w *watched) end(push streams.Push, arrives bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if delete(w.running, push); !arrives {
		return
	}
	if len(w.arrives) >= maxWatched {
		clear(w.arrives)
	}
	w.arrives[streamOf(push)] = true
}

// PushStatus passes on a push consumer's heartbeats and flow control.
func (js *JetStream) PushStatus(doors *door.Doors, to Subscription, source door.Source, m *door.Message) {
	switch {
	case source == door.PushedToAnother && (js.namesUnshared(m.Reply) || js.namesUnshared(wire.Get(m.Lines, stalledHeader))):
		doors.Discard(report.Overheard)
	case !doors.ToService.Status(to, []byte(to.Pattern()), m):
		doors.Discard(report.Unrecognised)
	}
}

// namesUnshared reports whether a flow-control subject is that of a consumer which the service does not
// share. Its owner may give others the same deliver subject, and their names can be high.
func (js *JetStream) namesUnshared(flowControl []byte) bool {
	origin, ok := streams.ParseOrigin(flowControl)
	return len(flowControl) > 0 && (!ok || !js.gate.Shares.Has(origin))
}
