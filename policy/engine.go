package policy

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/cache"
	"github.com/sluice/sluice/internal/config"
)

// DefaultDeadline bounds an evaluation when Options.Deadline is zero. It is
// long because it is wall-clock time: a throttled container must not lose
// messages to it.
const DefaultDeadline = time.Second

// DefaultBundlePoll applies when Options.BundlePoll is zero.
const DefaultBundlePoll = time.Second

// Options tunes an [Engine]. The zero value works.
type Options struct {
	// Deadline bounds one evaluation; a slower one denies as policy-error.
	Deadline time.Duration
	// BundleKeyFile holds the HMAC secret, or the PEM public keys, that every bundle
	// must be signed for. BundleAlgorithm is its JWS algorithm, by default RS256.
	BundleKeyFile, BundleAlgorithm string
	// BundleScope is the scope that each signature must claim, by default none.
	BundleScope string
	// BundleTokenFile holds a bearer token for bundle URLs.
	BundleTokenFile string
	// BundleHeadersFile holds further headers for them, as lines of "Name: value".
	BundleHeadersFile string
	// BundleCAFile replaces the system's certificate authorities for them.
	// BundleCertFile and BundleCertKeyFile are a client certificate. All are PEM.
	BundleCAFile, BundleCertFile, BundleCertKeyFile string
	// BundlePoll is how often [Watch] asks for each bundle URL.
	BundlePoll time.Duration
}

// Engine is one revision of sluice.yaml and its policy. It is safe for
// concurrent use and never changes: a reload makes a new one.
type Engine struct {
	system   *config.System
	options  Options
	revision string
	// downloads are the bundles fetched from URLs, for Watch to start from.
	downloads map[string]download
	program   *program

	plans    cache.Table[Plan]
	lastPlan atomic.Uint64
	// verdicts is nil if the policy reads nothing of a message.
	verdicts cache.Table[verdict]
	// byPayload has those with part of a payload in their key, which could crowd out the rest.
	byPayload cache.Table[verdict]
}

// Load reads a sluice.yaml and compiles the policy that it names. A fault in
// either is a [config.Faults].
func Load(ctx context.Context, configFile string, opts Options) (*Engine, error) {
	sources, err := readSystem(ctx, configFile, opts)
	if err != nil {
		return nil, err
	}
	return newEngine(sources, opts)
}

// New is [Load] for a system that has been read already.
func New(ctx context.Context, system *config.System, opts Options) (*Engine, error) {
	sources, err := readSources(ctx, system, []byte(systemDocument(system).String()), opts, nil)
	if err != nil {
		return nil, err
	}
	return newEngine(sources, opts)
}

func newEngine(sources *snapshot, opts Options) (*Engine, error) {
	parsed, err := parse(sources, opts, false)
	if err != nil {
		return nil, err
	}
	program, err := compile(sources.system, parsed)
	if err != nil {
		return nil, err
	}
	if opts.Deadline <= 0 {
		opts.Deadline = DefaultDeadline
	}
	engine := &Engine{
		system: sources.system, options: opts, revision: sources.revision(), downloads: sources.downloads,
		program: program, plans: cache.NewTable[Plan](maxPlans),
	}
	if program.reads.anywhere != 0 {
		engine.verdicts = cache.NewTable[verdict](maxVerdicts)
	}
	if program.reads.anywhere&readsProbes != 0 {
		engine.byPayload = cache.NewTable[verdict](maxVerdicts / 2)
	}
	return engine, nil
}

// System returns the sluice.yaml that the engine was built from.
func (e *Engine) System() *config.System { return e.system }

// Revision is a short hash of sluice.yaml, the policy and its data. It does not
// depend on where the files lie, so sidecars that agree show the same one.
func (e *Engine) Revision() string { return e.revision }

// Warnings lists what loaded but deserves a look, such as replaced level rules.
func (e *Engine) Warnings() []string { return slices.Clone(e.program.warnings) }

// ReplacesLevels reports whether the policy has its own package sluice.levels.
func (e *Engine) ReplacesLevels() bool { return e.program.replacesLevels }

// MayClassify reports whether a classify rule might raise what service sends.
// It is false only where every such rule names other services.
func (e *Engine) MayClassify(service *config.Service) bool {
	return e.program.classifiers.has(service.Name)
}

// MayDeclassify is [Engine.MayClassify] for declassify.
func (e *Engine) MayDeclassify(service *config.Service) bool {
	return e.program.declassifiers.has(service.Name)
}
