// Package analysis works out from sluice.yaml alone how high each service's mark
// can rise and which flows enforcement will block. It predicts the built-in level
// rules; no verdict on a message comes from here.
package analysis

import (
	"cmp"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/policy"
)

// Policy is what the analysis needs to know of the user's Rego.
type Policy struct {
	// Declassifiers names the services that a declassify rule may apply to.
	Declassifiers map[string]bool
	// Classifies is set when a classify rule may raise a label.
	Classifies bool
	// ReplacesLevels is set when the policy has its own package sluice.levels.
	ReplacesLevels bool
	// Warnings are those of the policy's loader, each with its file and line.
	Warnings []string
	// BlindRules has the place, as "file:line", of each payload rule that has no case for an unreadable body.
	BlindRules []string
	// ReceiverRules are the rules that read a message, and that only a receiver applies.
	ReceiverRules []policy.ReceiverRule
}

// Report is the result of [Check].
type Report struct {
	Version  int                `json:"version"`
	Services map[string]Service `json:"services"`
	Secrets  map[string]Secret  `json:"secrets"`
	// Findings has the most severe first.
	Findings []Finding `json:"findings"`

	system *config.System
}

// Service is what was found out about one service.
type Service struct {
	Safe      bool   `json:"safe"`
	Reason    string `json:"reason"`
	Wrapped   bool   `json:"wrapped"`
	Labelling string `json:"labelling"`
	Clearance string `json:"clearance"`
	// Mark is the highest that its high-water mark can rise.
	Mark     string    `json:"mark"`
	Releases []Release `json:"releases,omitempty"`
}

// Severity says how much a finding matters.
type Severity string

// The severities, from the highest.
const (
	Error   Severity = "error"
	Warning Severity = "warning"
	Note    Severity = "note"
)

var severities = []Severity{Error, Warning, Note}

// Kind says what a finding is about.
type Kind string

// The kinds of finding.
const (
	AlwaysBlocked   Kind = "always-blocked"
	MayBeBlocked    Kind = "may-be-blocked"
	RedeliveryLoop  Kind = "redelivery-loop"
	MixedQueue      Kind = "mixed-queue"
	AuditMode       Kind = "audit-mode"
	Trusted         Kind = "trusted"
	Declassifier    Kind = "declassifier"
	Classifier      Kind = "classifier"
	CustomLevels    Kind = "custom-levels"
	PolicyWarning   Kind = "policy"
	NoInterface     Kind = "no-interface"
	ReplyGrant      Kind = "reply-grant"
	Refused         Kind = "refused"
	ViewOnly        Kind = "view-only"
	OverwritesWhole Kind = "overwrites-whole"
	NoEffect        Kind = "no-effect"
	Unprotected     Kind = "unprotected"
	BlindRule       Kind = "blind-rule"
	CannotSeal      Kind = "cannot-seal"
	MayReveal       Kind = "may-reveal"
)

// The actions that a finding can be about.
const (
	publish = "publish"
	deliver = "deliver"
	reply   = "reply"
)

// Finding is one thing that a person should know about the system.
type Finding struct {
	Severity Severity `json:"severity"`
	Kind     Kind     `json:"kind"`
	// Line is in sluice.yaml, or 0 for a finding about the policy.
	Line    int    `json:"line,omitempty"`
	Service string `json:"service,omitempty"`
	Action  string `json:"action,omitempty"`
	// Subject is the pattern as the file lists it.
	Subject string `json:"subject,omitempty"`
	Rule    string `json:"rule,omitempty"`
	Label   string `json:"label,omitempty"`
	Message string `json:"message"`
	// Path leads from where Label arises to the flow that is blocked.
	Path []string `json:"path,omitempty"`
	Fix  string   `json:"fix,omitempty"`
}

// checker holds one run of the analysis.
type checker struct {
	*network
	policy       Policy
	findings     []Finding
	declassified subject.Index[*port] // the outlets of the policy's declassifiers
	prospects    map[prospectKey]prospect
}

// Check analyses system as if every service were in enforce mode.
func Check(system *config.System, rego Policy) (*Report, error) {
	net, err := newNetwork(system)
	if err != nil {
		return nil, err
	}
	net.spread()
	c := &checker{network: net, policy: rego, findings: []Finding{}, prospects: map[prospectKey]prospect{}}
	for _, outlet := range net.outlets {
		if slices.ContainsFunc(outlet.members, func(n *node) bool { return rego.Declassifiers[n.Name] }) {
			c.declassified.Add(outlet.pattern, outlet)
		}
	}
	report := &Report{Version: 1, Services: map[string]Service{}, Secrets: map[string]Secret{}, system: system}
	for _, n := range net.nodes {
		safe, reason := system.Safe(n.Service)
		report.Services[n.Name] = Service{
			Safe: safe, Reason: reason, Wrapped: n.Wrapped, Labelling: string(n.Labelling),
			Clearance: c.name(n.Clearance), Mark: c.name(n.mark), Releases: c.listReleases(n),
		}
		c.checkPublishes(n)
		c.checkSubscribes(n)
		c.checkReleases(n)
		c.noteReleasedReplies(n)
		c.checkDeclared(n)
		c.noteService(n)
	}
	for _, secret := range system.Secrets {
		report.Secrets[secret.Name] = c.followSecret(secret)
	}
	c.checkLoops()
	c.checkDestinations()
	c.checkViews()
	c.checkPayloadRules()
	c.noteLoading()
	slices.SortStableFunc(c.findings, func(a, b Finding) int {
		return cmp.Or(slices.Index(severities, a.Severity)-slices.Index(severities, b.Severity), a.Line-b.Line)
	})
	// Two releases, or two patterns of one, can lead to the same finding.
	report.Findings = slices.CompactFunc(c.findings, func(a, b Finding) bool { return a.Line == b.Line && a.Subject == b.Subject && a.Message == b.Message })
	return report, nil
}

// Count returns the number of findings with the given severity.
func (r *Report) Count(severity Severity) int {
	count := 0
	for _, finding := range r.Findings {
		if finding.Severity == severity {
			count++
		}
	}
	return count
}
