package keyring

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/config"
)

// Source returns the latest keyring of a service. A sidecar asks at each reload, so
// that a change to sluice.yaml meets the keys that came with it.
type Source func(system *config.System, service *config.Service) (*Ring, error)

// FromFile returns the source that reads a file.
func FromFile(file string) Source {
	return func(*config.System, *config.Service) (*Ring, error) { return Load(file) }
}

// FromRoot returns the source that gives each service its part of a root keyring's file.
func FromRoot(file string) Source {
	return func(system *config.System, service *config.Service) (*Ring, error) {
		root, err := Load(file)
		if err != nil {
			return nil, err
		}
		return root.For(system.Lattice, service.Clearance), nil
	}
}

// InMemory returns a source for all the sidecars of one process. It makes keys as
// they are needed, and they end with the process.
func InMemory() Source {
	var mu sync.Mutex
	root := &Ring{}
	return func(system *config.System, service *config.Service) (*Ring, error) {
		mu.Lock()
		defer mu.Unlock()
		complete, err := root.Complete(system.Lattice, time.Now())
		if err != nil {
			return nil, err
		}
		root = complete
		return root.For(system.Lattice, service.Clearance), nil
	}
}

// Check returns why a service's sidecar cannot encrypt and open all that it must
// with ring, and what to do about it. Ring is nil if there is none.
func Check(ring *Ring, system *config.System, service *config.Service) error {
	if ring == nil {
		return errors.New("encryption needs a keyring: run 'sluice keygen --out keys', and start the sidecar with --keyring " + FileOf("keys", service.Name))
	}
	if err := ring.Covers(system.Lattice, service.Clearance, time.Now()); err != nil {
		return fmt.Errorf("%w: run 'sluice keygen --out' again, and give this sidecar %s", err, FileOf("", service.Name))
	}
	return nil
}
