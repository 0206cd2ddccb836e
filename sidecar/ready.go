package sidecar

import (
	"errors"
	"fmt"

	"github.com/sluice/sluice/internal/bus"
)

// Ready returns why some part of the sidecar cannot carry traffic now, or nil.
// Anyone may read the text, so it names no server: the log does.
func (s *Sidecar) Ready() error {
	if s.host.IsStopping() {
		return errors.New("the sidecar is shutting down")
	}
	var faults []error
	if err := bus.Health(s.control); err != nil {
		faults = append(faults, explain("the sidecar is not connected to the bus", err))
	} else if err := s.host.LoginFault(); err != nil {
		faults = append(faults, explain("the bus takes no new connection", err))
	}
	if s.store != nil {
		faults = append(faults, s.store.Ready())
	}
	return errors.Join(faults...)
}

func explain(fault string, cause error) error {
	if refusal, refused := errors.AsType[*bus.Refusal](cause); refused {
		return fmt.Errorf("%s: %s", fault, refusal.Cause)
	}
	if full, isFull := errors.AsType[*bus.FullError](cause); isFull {
		return fmt.Errorf("%s: %s", fault, full.Text)
	}
	return errors.New(fault)
}
