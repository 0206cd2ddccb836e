// Package config reads sluice.yaml, and answers questions about its services and subjects.
package config

import (
	"fmt"
	"slices"
	"sync"

	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/suggest"
	"github.com/sluice/sluice/labels"
)

// System is one loaded sluice.yaml. It is immutable and safe for concurrent use.
type System struct {
	// File is the name that the system was loaded under.
	File    string
	Lattice *labels.Lattice
	// Policy lists Rego files, folders, bundles and URLs, with paths resolved against File.
	Policy []string
	// APIPrefixes lists the subjects under which an account import exposes a JetStream API.
	APIPrefixes []string
	// Protos lists the .proto files and descriptor sets that were read, imports
	// too. ProtoDigest is a hash of what they hold, or "".
	Protos      []string
	ProtoDigest string
	// Messages has the protobuf messages that they define.
	Messages *format.Protos
	// absentProtos lists the paths at which a protobuf file or a folder of them was looked for in vain.
	absentProtos []string
	// ProfileFiles lists the users' own profiles. ProfileDigest is a hash of all profiles in use, or "".
	ProfileFiles  []string
	ProfileDigest string
	// NeverRelease finds the text that no view may hold.
	NeverRelease detect.Set
	// Encrypt makes sidecars encrypt all that is above the lowest label.
	Encrypt bool
	// Secrets, Services and Subjects are in the file's order.
	Secrets  []*Secret
	Services []*Service
	Subjects []*Subject
	// Warnings is what seems to protect something and does not, in line order.
	Warnings Faults

	byName     map[string]*Service
	index      subject.Index[*Terms]
	undeclared *Terms
	hazards    sync.Map // a listed pattern to why it is unsafe, or ""
}

// Labelling says how far a service is trusted to label what it sends.
type Labelling string

// The labelling modes.
const (
	Floating Labelling = "floating"
	Declared Labelling = "declared"
	Tracked  Labelling = "tracked"
)

// Service is one entry of "services".
type Service struct {
	Name       string
	Line       int
	Clearance  labels.Label
	Holds      labels.Label
	Labelling  Labelling
	Audit      bool
	ShowLabels bool
	Wrapped    bool
	// Account is the NATS account of its sidecars, if replies are to reach it across a service import.
	Account string
	// Publishes and Subscribes are nil when absent, which means unrestricted.
	Publishes, Subscribes *Interface
	Streams               StreamNames
	// Releases has the entries that the user wrote, and then those of the profiles.
	Releases []*Release
	// Envelopes list the fields and headers that the service's frameworks need in every view of a message.
	Envelopes []*Release
	// Profiles are already part of Releases and Envelopes.
	Profiles []*Profile

	// hasHolds tells "holds: low" from no holds at all.
	hasHolds bool
}

// Interface is a service's list of subject patterns for one direction. The nil
// Interface allows everything.
type Interface struct {
	Patterns []string
	index    subject.Index[string]
}

// NewInterface returns the Interface of the given valid patterns.
func NewInterface(patterns []string) *Interface {
	list := &Interface{Patterns: patterns}
	for _, pattern := range patterns {
		list.index.Add(pattern, pattern)
	}
	return list
}

// Matches reports whether the list allows a message on name.
func (i *Interface) Matches(name []byte) bool {
	var room [8]string
	return i == nil || len(i.index.AppendMatches(room[:0], name)) > 0
}

// Covers reports whether one entry allows all that pattern matches.
func (i *Interface) Covers(pattern string) bool {
	return i == nil || slices.ContainsFunc(i.index.AppendOverlaps(nil, pattern), func(entry string) bool {
		return subject.Covers(entry, pattern)
	})
}

// Subject is one entry of "subjects".
type Subject struct {
	Pattern             string
	Line                int
	Level, Max, Returns labels.Label
	// ReturnFields is "returns" where that is a mapping.
	Params, ReturnFields []Param
	// Sealed and ReturnsSealed are the fields that views hold as sealed text. Max includes the labels of
	// Sealed.
	Sealed, ReturnsSealed []Param
	// History names the service that counts as the sender of a message without a stamp, or is "".
	History string
	To      string
	View    labels.Label
	// Inside and ReturnsInside are the fields that hold bodies of their own.
	Inside, ReturnsInside *format.Inside
	// Format and ReturnsFormat are nil for JSON.
	Format, ReturnsFormat                            *format.Format
	HasReturns, HasView, HasFormat, HasReturnsFormat bool
}

// Ceiling returns the highest label that the entry allows a message: its level joined with its max and
// params.
func (s *Subject) Ceiling() labels.Label {
	return s.Level.Join(s.Max).Join(JoinParams(s.Params))
}

// ReturnsCeiling returns the highest label that the entry gives a reply.
func (s *Subject) ReturnsCeiling() labels.Label {
	return s.Returns.Join(JoinParams(s.ReturnFields)).Join(JoinParams(s.ReturnsSealed))
}

// JoinParams returns the join of the labels of params.
func JoinParams(params []Param) (all labels.Label) {
	for _, param := range params {
		all = all.Join(param.Label)
	}
	return all
}

// Param is a declared field: one that a subject labels under params, returns, sealed or returns_sealed.
type Param struct {
	// Name is as sluice.yaml writes it, such as "patient.name".
	Name  string
	Line  int
	Label labels.Label
	// Path is nil for a sealed header, and Header is then its name.
	Path   *format.Path
	Header string
	// Secret is nil unless the field is sealed.
	Secret *Secret
}

// link builds the look-up tables once Services and Subjects are complete.
func (s *System) link() {
	s.undeclared = &Terms{}
	for _, entry := range s.Subjects {
		s.index.Add(entry.Pattern, newTerms([]*Subject{entry}))
	}
}

// Service returns the service with the given name, or nil.
func (s *System) Service(name string) *Service { return s.byName[name] }

// ServiceNames returns the names of the services, in the file's order.
func (s *System) ServiceNames() []string {
	names := make([]string, len(s.Services))
	for i, service := range s.Services {
		names[i] = service.Name
	}
	return names
}

// Find is [System.Service] for a name that a user typed.
func (s *System) Find(name string) (*Service, error) {
	if service := s.Service(name); service != nil {
		return service, nil
	}
	return nil, fmt.Errorf("unknown service %q in %s: %s", name, s.File, suggest.Hint(name, s.ServiceNames()))
}
