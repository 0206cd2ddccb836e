package sidecar

import (
	"errors"
	"fmt"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice/sluice/internal/admin"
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
	if engine != s.view.Load().Engine {
		view, err := judge.NewView(engine, s.name)
		if err != nil {
			return err
		}
		if err := s.mark.Move(view.Lattice); err != nil {
			return err
		}
		if err := s.markHolds(view); err != nil {
			return errors.Join(err, s.mark.Move(s.view.Load().Lattice))
		}
		s.view.Store(view)
		for _, c := range s.openConns() {
			c.reviewSubscriptions()
		}
	}
	s.reloadFailed.Store(false)
	return nil
}

// markHolds puts what the service holds into its mark, as a running service still
// knows that after sluice.yaml has ceased to say so.
func (s *Sidecar) markHolds(view *judge.View) error {
	if _, err := s.mark.Raise(view.Lattice, view.Service.Holds); err != nil {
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
	j := s.newJudge()
	state := admin.ServiceState{
		Name: s.name, Clearance: j.Lattice.Format(j.Service.Clearance), Mark: j.Lattice.Format(j.Mark()),
		Rank: rank(j.Lattice, j.Service.Clearance), Levels: len(j.Lattice.Levels()),
		Labelling: string(j.Service.Labelling), Mode: "enforce",
	}
	if j.Service.Audit {
		state.Mode = "audit"
	}
	return state
}

func (s *Sidecar) metricsState() report.State {
	j := s.newJudge()
	known := j.Mark()
	return report.State{
		Mark: j.Lattice.Format(known), MarkRank: rank(j.Lattice, known), Raised: known != j.Service.Holds,
		Revision: j.Engine.Revision(), ReloadOK: !s.reloadFailed.Load(), UpstreamUp: s.control.IsConnected(),
		Connections: len(s.openConns()), FutureGets: int(s.futures.waiting.Load()),
	}
}

func rank(lattice *labels.Lattice, label labels.Label) int {
	level, _ := lattice.Names(label)
	return slices.Index(lattice.Levels(), level)
}

// Describe implements prometheus.Collector.
func (s *Sidecar) Describe(out chan<- *prometheus.Desc) { s.reporter.Describe(out) }

// Collect implements prometheus.Collector.
func (s *Sidecar) Collect(out chan<- prometheus.Metric) { s.reporter.Collect(out) }
