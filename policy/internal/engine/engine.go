// Package engine compiles a policy, evaluates it with OPA, and keeps each verdict for the messages
// that package reads gives the same key.
package engine

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/cache"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy/internal/reads"
	"github.com/sluice/sluice/policy/internal/source"
)

// DefaultDeadline bounds an evaluation unless the options set a deadline. It is
// long because it is wall-clock time: a throttled container must not lose
// messages to it.
const DefaultDeadline = time.Second

// Engine is a compiled policy and its caches. It is safe for concurrent use.
type Engine struct {
	system   *config.System
	deadline time.Duration
	Program  *program

	plans    cache.Table[Plan]
	lastPlan atomic.Uint64
	// verdicts caches the verdicts that depend on the message. It is nil if the policy reads nothing of a
	// message.
	verdicts cache.Table[verdict]
	// byPayload caches the verdicts whose key includes part of a payload. They have their own table because
	// they can be so many that they would crowd out the rest.
	byPayload cache.Table[verdict]
}

// New checks and compiles a policy.
func New(sources *source.Snapshot) (*Engine, error) {
	parsed, err := source.Parse(sources, false)
	if err != nil {
		return nil, err
	}
	program, err := compile(sources.System, parsed)
	if err != nil {
		return nil, err
	}
	engine := &Engine{
		system: sources.System, deadline: cmp.Or(max(sources.Options.Deadline, 0), DefaultDeadline),
		Program: program, plans: cache.NewTable[Plan](maxPlans),
	}
	if program.reads.Anywhere != 0 {
		engine.verdicts = cache.NewTable[verdict](maxVerdicts)
	}
	if program.reads.Anywhere&reads.Probes != 0 {
		engine.byPayload = cache.NewTable[verdict](maxVerdicts / 2)
	}
	return engine, nil
}
