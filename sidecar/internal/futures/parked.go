package futures

import (
	"slices"
	"sync"
	"time"

	"github.com/sluice/sluice/sidecar/internal/report"
)

const (
	// parkFor is how long a client has to come back, counted while the bus is up.
	parkFor = 30 * time.Second
	// parkCheck is how often parked gets look for their listeners.
	parkCheck = 100 * time.Millisecond
)

// parkedGets holds the gets whose connections have ended, as all do when a server goes away. A client that
// reconnects renews its subscriptions but does not repeat its requests, so a parked get is resumed once some
// connection subscribes to its reply subject again. Until then the store does no work for it.
type parkedGets struct {
	mu  sync.Mutex
	all []parkedGet
}

type parkedGet struct {
	getRequest
	left time.Duration
}

// park keeps request for a client that may come back, if there is room.
func (f *Futures) park(request getRequest) {
	f.parked.mu.Lock()
	defer f.parked.mu.Unlock()
	if len(f.parked.all) >= f.options.MaxWaiting {
		f.count(report.FutureUnavailable)
		return
	}
	if f.parked.all == nil {
		go f.resumeParked()
	}
	f.parked.all = append(f.parked.all, parkedGet{request, parkFor})
}

// resumeParked runs for as long as any get is parked.
func (f *Futures) resumeParked() {
	for tick, more := time.Tick(parkCheck), true; more; {
		select {
		case <-tick:
		case <-f.life.Done():
			return
		}
		var heard map[*Conn][]getRequest
		heard, more = f.takeHeard()
		for c, requests := range heard {
			for _, request := range requests {
				c.await(request)
			}
		}
	}
}

// takeHeard removes and returns the gets that have a listener again, and drops those that have waited too
// long for one. It also reports whether any are still parked.
func (f *Futures) takeHeard() (heard map[*Conn][]getRequest, more bool) {
	if !f.options.BusIsUp() {
		return nil, true
	}
	f.parked.mu.Lock()
	defer f.parked.mu.Unlock()
	heard = map[*Conn][]getRequest{}
	for i := range f.parked.all {
		get := &f.parked.all[i]
		get.left -= parkCheck
		if c := f.options.Listener([]byte(get.reply)); c != nil {
			heard[c], get.left = append(heard[c], get.getRequest), 0
		} else if get.left <= 0 {
			f.count(report.FutureTimeout)
		}
	}
	if f.parked.all = slices.DeleteFunc(f.parked.all, func(get parkedGet) bool { return get.left <= 0 }); len(f.parked.all) == 0 {
		f.parked.all = nil
	}
	return heard, f.parked.all != nil
}
