package learn

import (
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
)

// noSidecar stands for a caller without a sidecar, which is cleared for the lowest level.
var noSidecar = &config.Service{Name: "a client without a sidecar"}

// audience finds who reads a message. It goes by subscriptions as well as by
// deliveries, so that a reader that happened to start late counts too.
type audience struct {
	system    *config.System
	listeners subject.Index[*config.Service]
	// received holds the readers by sender and subject.
	received map[[2]string][]*config.Service
}

func (d *drafter) newAudience() *audience {
	a := &audience{system: d.system, received: map[[2]string][]*config.Service{}}
	for _, service := range d.system.Services {
		if !service.Wrapped {
			for _, pattern := range service.Subscribes.Patterns {
				a.listeners.Add(pattern, service)
			}
		}
	}
	for _, f := range d.flows {
		service, key := d.system.Service(f.service), [2]string{f.sender, f.subject}
		switch {
		case !f.isHeard():
		case f.action != deliver:
			a.listeners.Add(f.subject, service)
		case !slices.Contains(a.received[key], service):
			a.received[key] = append(a.received[key], service)
		}
	}
	return a
}

// of returns the readers of a message or reply that was sent, some perhaps twice.
func (a *audience) of(f flow) (readers []*config.Service) {
	receiver := a.system.Service(f.receiver)
	if receiver != nil {
		readers = append(readers, receiver)
	}
	if f.action == publish {
		return a.listeners.AppendOverlaps(append(readers, a.received[[2]string{f.service, f.subject}]...), f.subject)
	}
	if receiver == nil && f.rule == "destination" {
		return append(readers, noSidecar)
	}
	return readers
}
