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
		return root.ForService(system, service), nil
	}
}

// InMemory returns a source for all the sidecars of one process. It makes keys as
// they are needed, and they end with the process.
func InMemory() Source { return growInMemory(&Ring{}) }

// InMemoryWithSecretsOf is [InMemory], but starts with the keys of secrets that ring has.
func InMemoryWithSecretsOf(ring *Ring) Source { return growInMemory(&Ring{secrets: ring.secrets}) }

func growInMemory(root *Ring) Source {
	var mu sync.Mutex
	return func(system *config.System, service *config.Service) (*Ring, error) {
		mu.Lock()
		defer mu.Unlock()
		complete, err := root.completeFor(system, time.Now())
		if err != nil {
			return nil, err
		}
		root = complete
		return root.ForService(system, service), nil
	}
}

// IsNeeded reports whether a service's sidecar cannot run without a keyring.
func IsNeeded(system *config.System, service *config.Service) bool {
	return system.Encrypt || len(secretsOf(system, service)) > 0
}

// Check returns why a service's sidecar cannot run with ring, and what to do about it.
// Ring is nil if there is none.
func Check(ring *Ring, system *config.System, service *config.Service) error {
	for _, secret := range secretsOf(system, service) {
		if ring == nil {
			return fmt.Errorf("%s is cleared for secret %q, so its sidecar needs a keyring: %s", service.Name, secret, howToStart(service))
		}
		if !ring.canSeal(secret) {
			return fmt.Errorf("the keyring has no key for secret %q, which %s is cleared for: %s", secret, service.Name, howToUpdate(service))
		}
	}
	if !system.Encrypt {
		return nil
	}
	return CheckEncryption(ring, system, service)
}

// CheckEncryption is the part of [Check] for "encrypt: true", whether or not system has that yet.
func CheckEncryption(ring *Ring, system *config.System, service *config.Service) error {
	if ring == nil {
		return errors.New("encryption needs a keyring: " + howToStart(service))
	}
	if err := ring.Covers(system.Lattice, service.Clearance, time.Now()); err != nil {
		return fmt.Errorf("%w: %s", err, howToUpdate(service))
	}
	return nil
}

func howToStart(service *config.Service) string {
	return "run 'sluice keygen --out keys', and start the sidecar with --keyring " + FileOf("keys", service.Name)
}

func howToUpdate(service *config.Service) string {
	return "run 'sluice keygen --out' again, and give this sidecar " + FileOf("", service.Name)
}
