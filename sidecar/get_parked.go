package sidecar

import (
	"slices"
	"sync"
	"time"
)

const (
	// parkFor is how long a client has to come back, counted while the bus is up.
	parkFor = 30 * time.Second
	// parkCheck is how often parked gets look for their listeners.
	parkCheck = 100 * time.Millisecond
)

// parkedGets are the gets whose connections have ended, as all do when a server
// goes away. A client that reconnects subscribes again but does not repeat its
// requests, so a get goes on waiting once its reply subject is heard again. Until
// then it costs the store nothing.
type parkedGets struct {
	mu  sync.Mutex
	all []parkedGet
}

type parkedGet struct {
	getRequest
	left time.Duration
}

// park keeps request for a client that may come back, if there is room.
func (f *futures) park(request getRequest) {
	f.parked.mu.Lock()
	defer f.parked.mu.Unlock()
	if len(f.parked.all) >= f.sidecar.limits.WaitingGets {
		return
	}
	if f.parked.all == nil {
		go f.resumeParked()
	}
	f.parked.all = append(f.parked.all, parkedGet{request, parkFor})
}

// resumeParked runs for as long as any get is parked.
func (f *futures) resumeParked() {
	for tick, more := time.Tick(parkCheck), true; more; {
		select {
		case <-tick:
		case <-f.sidecar.ctx.Done():
			return
		}
		var heard map[*conn][]getRequest
		heard, more = f.takeHeard()
		for c, requests := range heard {
			for _, request := range requests {
				c.await(request)
			}
		}
	}
}

// takeHeard removes the gets that have a listener again, and those that have waited too long for one.
func (f *futures) takeHeard() (heard map[*conn][]getRequest, more bool) {
	if !f.sidecar.control.IsConnected() {
		return nil, true
	}
	f.parked.mu.Lock()
	defer f.parked.mu.Unlock()
	heard = map[*conn][]getRequest{}
	var listeners []*subscription
	for i := range f.parked.all {
		get := &f.parked.all[i]
		get.left -= parkCheck
		if listeners = f.sidecar.interest.appendMatches(listeners[:0], []byte(get.reply)); len(listeners) > 0 {
			c := listeners[0].conn
			heard[c], get.left = append(heard[c], get.getRequest), 0
		}
	}
	if f.parked.all = slices.DeleteFunc(f.parked.all, func(get parkedGet) bool { return get.left <= 0 }); len(f.parked.all) == 0 {
		f.parked.all = nil
	}
	return heard, f.parked.all != nil
}
