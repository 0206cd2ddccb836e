// Package policy takes Sluice's verdicts from OPA: the built-in level rules and
// the user's own, behind a cache that never changes a verdict.
//
// [Load] compiles a sluice.yaml and its policy into an [Engine], and [Watch] makes a
// new one after each change. To decide a message, ask the engine for the [Plan] of its [Facts]:
//
//	decision, _ := engine.Plan(facts).Decide(policy.Message{Subject: subject, Payload: body})
package policy

import (
	"context"
	"os"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy/internal/engine"
	"github.com/sluice/sluice/policy/internal/lint"
	"github.com/sluice/sluice/policy/internal/source"
)

// DefaultDeadline bounds an evaluation when Options.Deadline is zero.
const DefaultDeadline = engine.DefaultDeadline

// DefaultBundlePoll applies when Options.BundlePoll is zero.
const DefaultBundlePoll = source.DefaultBundlePoll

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
	core     *engine.Engine
	origin   source.Origin
	revision string
}

// Load reads a sluice.yaml and compiles the policy that it names. A fault in
// either is a [config.Faults].
func Load(ctx context.Context, configFile string, opts Options) (*Engine, error) {
	sources, err := source.Read(ctx, configFile, source.Options(opts))
	if err != nil {
		return nil, err
	}
	return newEngine(sources)
}

// New is [Load] for a system that has been read already.
func New(ctx context.Context, system *config.System, opts Options) (*Engine, error) {
	sources, err := source.ReadFor(ctx, system, source.Options(opts))
	if err != nil {
		return nil, err
	}
	return newEngine(sources)
}

func newEngine(sources *source.Snapshot) (*Engine, error) {
	core, err := engine.New(sources)
	if err != nil {
		return nil, err
	}
	return &Engine{core, sources.Origin, sources.Revision()}, nil
}

// Watch reloads current, which came from [Load], whenever its sluice.yaml or a
// policy source changes or hup fires, until ctx ends. Unchanged content is skipped.
//
// apply is given each new engine, and refuses it by returning an error. report
// is given each new reason why the running engine is out of date, and nil once
// it no longer is, be that by a good update or a return to the running content.
// Both are called from the goroutine that called Watch. hup may be nil.
func Watch(ctx context.Context, current *Engine, hup <-chan os.Signal, apply func(*Engine) error, report func(error)) {
	source.Watch(ctx, current.origin, current.revision, hup, func(sources *source.Snapshot) error {
		next, err := newEngine(sources)
		if err != nil {
			return err
		}
		return apply(next)
	}, report)
}

// System returns the sluice.yaml that the engine was built from.
func (e *Engine) System() *config.System { return e.origin.System }

// Revision is a short hash of sluice.yaml, the policy and its data. It does not
// depend on where the files lie, so sidecars that agree show the same one.
func (e *Engine) Revision() string { return e.revision }

// Warnings lists what loaded but deserves a look: first in sluice.yaml, such as a path that
// protects nothing, and then in the policy, such as replaced level rules.
func (e *Engine) Warnings() (warnings []string) {
	for _, warning := range e.System().Warnings {
		warnings = append(warnings, warning.String())
	}
	return append(warnings, e.core.Program.Warnings...)
}

// ReplacesLevels reports whether the policy has its own package sluice.levels.
func (e *Engine) ReplacesLevels() bool { return e.core.Program.ReplacesLevels }

// MayClassify reports whether a classify rule might raise what service sends.
// It is false only where every such rule names other services.
func (e *Engine) MayClassify(service *config.Service) bool {
	return e.core.Program.Classifiers.Has(service.Name)
}

// MayDeclassify is [Engine.MayClassify] for declassify.
func (e *Engine) MayDeclassify(service *config.Service) bool {
	return e.core.Program.Declassifiers.Has(service.Name)
}

// BlindPayloadRules returns the deny and classify rules that read input.payload, where no rule handles a
// message for which that is undefined. A body that is not JSON silently passes such a rule. Subjects with
// another format are not affected, since an unreadable body is a policy-error there.
func (e *Engine) BlindPayloadRules() (blind []Position) {
	return lint.BlindPayloadRules(e.System(), e.core.Program.Compiler)
}

// ReceiverRule is a deny rule that reads a message, and that only a receiver's sidecar applies.
type ReceiverRule = lint.ReceiverRule

// ReceiverRules returns the rules that a view may pass because it lacks a field that they read.
func (e *Engine) ReceiverRules() []ReceiverRule { return lint.ReceiverRules(e.core.Program.Compiler) }
