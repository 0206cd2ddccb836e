package sidecar

import (
	"errors"
	"fmt"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice/sluice/internal/admin"
	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
)

// Reload puts a new configuration and policy in force, for existing subscriptions
// too. After an error the old ones stay.
func (s *Sidecar) Reload(engine *policy.Engine) error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if engine != s.doors.Revision().Engine {
		revision, err := s.revise(engine, s.doors.Revision())
		if err != nil {
			return err
		}
		if err := s.mark.Move(revision.Lattice); err != nil {
			return err
		}
		if err := s.raiseToHolds(revision); err != nil {
			return errors.Join(err, s.mark.Move(s.doors.Revision().Lattice))
		}
		s.doors.Use(revision)
		s.host.Review()
	}
	s.reloadFailed.Store(false)
	return nil
}

// raiseToHolds raises the mark to the label in the service's holds. A running service still knows that data
// even if a later sluice.yaml lowers its holds.
func (s *Sidecar) raiseToHolds(revision *judge.Revision) error {
	if _, err := s.mark.Raise(revision.Lattice, revision.Service.Holds); err != nil {
		return fmt.Errorf("cannot save the high-water mark: %w; give --state-dir a writable directory", err)
	}
	return nil
}

// ReloadFailed notes in the metrics that an update was refused.
func (s *Sidecar) ReloadFailed() {
	s.reloadFailed.Store(true)
	s.reporter.ReloadFailures.Inc()
}

// State describes the service as it is now.
func (s *Sidecar) State() admin.ServiceState {
	revision, known := s.known()
	state := admin.ServiceState{
		Name: s.name, Clearance: revision.Lattice.Format(revision.Service.Clearance), Mark: revision.Lattice.Format(known),
		Rank: rank(revision.Lattice, revision.Service.Clearance), Levels: len(revision.Lattice.Levels()),
		Labelling: string(revision.Service.Labelling), Mode: "enforce",
	}
	if revision.Service.Audit {
		state.Mode = "audit"
	}
	return state
}

func (s *Sidecar) metricsState() report.State {
	revision, known := s.known()
	keys := 0
	if revision.Keys != nil {
		keys = revision.Keys.Ring().Len()
	}
	return report.State{
		Keys: keys, SecretKeys: revision.Seals.Len(), Encrypting: revision.System.Encrypt,
		Mark: revision.Lattice.Format(known), MarkRank: rank(revision.Lattice, known), Raised: known != revision.Service.Holds,
		Revision: revision.Engine.Revision(), ReloadOK: !s.reloadFailed.Load() && !s.keyringFailed.Load(), UpstreamUp: bus.Health(s.control) == nil,
		Connections: s.host.Connections(), FutureGets: s.futures.Waiting(),
	}
}

// known returns the revision in force, and all that the service may know.
func (s *Sidecar) known() (*judge.Revision, labels.Label) {
	revision := s.doors.Revision()
	return revision, s.mark.In(revision.Lattice).Join(revision.Service.Holds)
}

func rank(lattice *labels.Lattice, label labels.Label) int {
	level, _ := lattice.Names(label)
	return slices.Index(lattice.Levels(), level)
}

// Describe implements prometheus.Collector.
func (s *Sidecar) Describe(out chan<- *prometheus.Desc) { s.reporter.Describe(out) }

// Collect implements prometheus.Collector.
func (s *Sidecar) Collect(out chan<- prometheus.Metric) { s.reporter.Collect(out) }
