package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/subject"
)

// Safe reports whether a service can go without a sidecar, and why: it lists its
// interface, and nothing that it holds or reaches is above the lowest level.
func (s *System) Safe(service *Service) (safe bool, reason string) {
	switch {
	case !service.Holds.IsLowest():
		return false, "it holds " + s.Lattice.Format(service.Holds)
	case service.Publishes == nil && service.Subscribes == nil:
		return false, "it lists neither publishes nor subscribes"
	case service.Publishes == nil:
		return false, "it does not list publishes"
	case service.Subscribes == nil:
		return false, "it does not list subscribes"
	}
	for _, pattern := range slices.Concat(service.Publishes.Patterns, service.Subscribes.Patterns) {
		hazard, ok := s.hazards.Load(pattern)
		if !ok {
			hazard, _ = s.hazards.LoadOrStore(pattern, s.hazard(pattern))
		}
		if hazard != "" {
			return false, hazard.(string)
		}
	}
	return true, "all that it holds and reaches is at the lowest level"
}

// hazard says why a service that lists pattern needs a sidecar, or "".
func (s *System) hazard(pattern string) string {
	isAPI := func(prefix string) bool { return strings.HasPrefix(pattern, prefix+".") }
	if subject.IsReserved(pattern) || slices.ContainsFunc(s.APIPrefixes, isAPI) {
		return fmt.Sprintf("it uses %s, which only a sidecar can check", pattern)
	}
	for _, entry := range s.Reach(pattern).Entries {
		if ceiling := entry.Ceiling(); !ceiling.IsLowest() {
			return fmt.Sprintf("it reaches %s, which carries up to %s", entry.Pattern, s.Lattice.Format(ceiling))
		}
		if returns := entry.ReturnsCeiling(); !returns.IsLowest() {
			return fmt.Sprintf("it reaches %s, which returns %s", entry.Pattern, s.Lattice.Format(returns))
		}
	}
	return ""
}
