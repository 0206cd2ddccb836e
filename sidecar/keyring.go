package sidecar

import (
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/crypt"
	"github.com/sluice/sluice/sidecar/internal/judge"
)

// ReloadKeyring puts the latest keyring in force. After an error the old one stays.
func (s *Sidecar) ReloadKeyring() error {
	if s.keyring == nil {
		return nil
	}
	s.reloading.Lock()
	defer s.reloading.Unlock()
	running := s.doors.Revision()
	revision, err := judge.NewRevision(running.Engine, s.name)
	if err != nil {
		return err
	}
	ring, err := s.latestKeyring(revision, running)
	if s.keyringFailed.Store(err != nil); err != nil {
		s.reporter.ReloadFailures.Inc()
		return err
	}
	s.equip(revision, ring)
	s.doors.Use(revision)
	s.log.Info("reloaded the keyring", "keys", ring.Len())
	return nil
}

// revise returns a revision for engine, with the latest keyring. If that keyring is broken or lacks a key,
// the running revision's keyring is kept. Running is nil when the sidecar starts.
func (s *Sidecar) revise(engine *policy.Engine, running *judge.Revision) (*judge.Revision, error) {
	revision, err := judge.NewRevision(engine, s.name)
	if err != nil || s.keyring == nil && !keyring.IsNeeded(revision.System, revision.Service) {
		return revision, err
	}
	ring, err := s.latestKeyring(revision, running)
	if running != nil && running.Keys != nil {
		if s.keyringFailed.Store(err != nil); err != nil && keyring.Check(running.Keys.Ring(), revision.System, revision.Service) == nil {
			s.log.Error("kept the last good keyring", "error", err)
			ring, err = running.Keys.Ring(), nil
		}
	}
	switch wasEncrypting := running != nil && running.System.Encrypt; {
	case err != nil && running != nil && !wasEncrypting && revision.System.Encrypt:
		return nil, fmt.Errorf("%w; until then this sidecar sends high data in clear", err)
	case err != nil:
		return nil, err
	case wasEncrypting && !revision.System.Encrypt:
		s.log.Warn("sluice.yaml turns encryption off: high data goes to the bus in clear")
	}
	s.equip(revision, ring)
	if running != nil {
		s.warnOfClosedSecrets(running, revision)
	}
	return revision, nil
}

// warnOfClosedSecrets logs each secret that a reload removed, renamed or raised above the service's
// clearance, since this sidecar stops opening values that were sealed as that secret.
func (s *Sidecar) warnOfClosedSecrets(running, revision *judge.Revision) {
	open := revision.Seals.Secrets()
	for _, secret := range running.Seals.Secrets() {
		if !slices.Contains(open, secret) {
			s.log.Warn("sluice.yaml takes a secret from the service: its sealed text is not opened any more", "secret", secret)
		}
	}
}

// latestKeyring loads the keyring for revision. It refuses one that lacks a key of the running keyring,
// because that would make stored data unreadable, or bring back a key that was replaced. A key may be missing
// if it was retired, or if the service is no longer cleared for its secret.
func (s *Sidecar) latestKeyring(revision, running *judge.Revision) (ring *keyring.Ring, err error) {
	if s.keyring != nil {
		if ring, err = s.keyring(revision.System, revision.Service); err != nil {
			return nil, err
		}
	}
	if running != nil && running.Keys != nil {
		if lost, ok := ring.Lacks(running.Keys.Ring().ForService(revision.System, revision.Service)); ok {
			return nil, fmt.Errorf("the new keyring lacks the key of %s, so it is older or from another root keyring: "+
				"make it from the latest root.keys, or restart the sidecar to give that key up", lost)
		}
	}
	return ring, keyring.Check(ring, revision.System, revision.Service)
}

// equip gives a new revision its keyring.
func (s *Sidecar) equip(revision *judge.Revision, ring *keyring.Ring) {
	if err := keyring.CheckEncryption(ring, revision.System, revision.Service); err != nil {
		s.log.Warn("the keyring lacks a key that encrypt: true needs", "error", err)
	}
	if spare := ring.Beyond(revision.System, revision.Service); len(spare) > 0 {
		s.log.Warn("the keyring opens more than the service is cleared for", "keys", fmt.Sprint(spare), "fix", "give this sidecar "+keyring.FileOf("", s.name))
	}
	revision.UseKeys(crypt.NewKeys(ring, revision.Lattice, s.reporter.PublicKeyOperations.Inc))
}
