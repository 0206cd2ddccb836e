package traffic

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// Survey is what the logs show of a system, whatever its rules: who sends what to whom, and what is a copy of what.
type Survey struct {
	// Flows has the flows of the services in the file. Strangers names the services that are only in the logs.
	Flows     []Flow
	Strangers []string
	Messages  []*Message
	Copies    []Copy
	// Frameworks maps each service to the profiles of its frameworks. Addresses has the subject patterns by which a
	// framework addresses a single instance of a service.
	Frameworks map[string][]*config.Profile
	Addresses  map[string]bool

	patterns map[string]string
	// given has, for each service, the join of what it holds and the labels of all that the logs show coming to it.
	given map[string]labels.Label
}

// Message is one kind of message or reply, with all who read it.
type Message struct {
	// Sender is empty for a client without a sidecar.
	Sender  string
	IsReply bool
	// Subject is as in [Flow], and Pattern has wildcards for its ids.
	Subject, Pattern string
	// Shape is nil if the logs have none.
	Shape *audit.Shape
	// Claimed is the recorded label if the sender must have asked for it, as with a Sluice-Level header. It is the
	// lowest label if the sender's mark or the subject explains the recorded one.
	Claimed labels.Label
	// Readers names the services that read the message, including those that subscribed too late to get it. The name ""
	// stands for a caller without a sidecar.
	Readers []string
	// IsControl is set for a framework's own traffic, such as heartbeats.
	IsControl bool
}

// Place is a field or header of what one service sends.
type Place struct {
	Sender  string
	IsReply bool
	Pattern string
	Path    string
}

// Place returns the place of one of m's paths.
func (m *Message) Place(path string) Place { return Place{m.Sender, m.IsReply, m.Pattern, path} }

// Copy says that the sender of To was given a text at From, and sent it on.
type Copy struct{ From, To Place }

// Survey works out the messages, readers, copies and frameworks of the services in system from their flows. It returns
// ErrNoRecords if no record has been read.
func (t *Traffic) Survey(system *config.System) (*Survey, error) {
	if t.records == 0 {
		return nil, ErrNoRecords
	}
	s := &Survey{Frameworks: map[string][]*config.Profile{}, Addresses: map[string]bool{}, given: map[string]labels.Label{}}
	for _, service := range system.Services {
		s.given[service.Name] = service.Holds
	}
	var names []string
	s.Flows = slices.DeleteFunc(t.Flows(), func(f Flow) bool {
		if system.Service(f.Service) == nil {
			s.Strangers = slices.Compact(append(s.Strangers, f.Service))
			return true
		}
		if label := labelOf(system, f); f.isIncoming() && !label.IsUnknown() {
			s.given[f.Service] = s.given[f.Service].Join(label)
		}
		names = append(names, f.Subject)
		return false
	})
	s.patterns = fold(names)
	s.recognise(system)
	s.foldAddresses()
	s.findMessages(system)
	s.findCopies()
	return s, nil
}

// Pattern returns a flow's subject with wildcards for its ids.
func (s *Survey) Pattern(name string) string { return s.patterns[name] }

// labelOf reads a label from a log. One that the file cannot name is Unknown.
func labelOf(system *config.System, f Flow) labels.Label {
	label, _ := system.Lattice.Parse(cmp.Or(f.Label, system.Lattice.Levels()[0]))
	return label
}

// claimed returns the recorded label of f if the sender must have asked for it, and otherwise the lowest label. A label
// that the subject or the sender's mark explains is left for the rehearsal to work out. The recorded mark is
// unreliable: it is too low if it had not yet risen, and too high if audit mode had let a leak reach the sender.
func (s *Survey) claimed(system *config.System, f Flow) (claimed labels.Label) {
	label, sender, terms := labelOf(system, f), system.Service(f.origin()), system.Reach(f.Subject)
	explained := terms.Level.Join(config.JoinParams(terms.Fields(false)))
	if f.isAnswer() {
		explained = terms.ReturnsCeiling
	}
	if sender != nil && sender.Labelling == config.Floating {
		explained = explained.Join(s.given[sender.Name])
	}
	if sender == nil || label.IsUnknown() || label.FlowsTo(explained) {
		return claimed
	}
	return label
}

// channel identifies the messages, or the replies, of one sender on one subject or pattern.
type channel struct {
	sender  string
	isReply bool
	subject string
}

// findMessages makes a Message of each flow that sends one, and of each delivery that its sender's log does not show.
func (s *Survey) findMessages(system *config.System) {
	listeners, received, isLogged := s.listeners(system), map[channel][]string{}, map[channel]bool{}
	for _, f := range s.Flows {
		if on := (channel{f.origin(), f.isAnswer(), f.Subject}); f.isOutgoing() {
			isLogged[on] = true
		} else if f.Action == Get || f.Action == Deliver && (!f.Reply || !isLogged[on]) {
			received[on] = sortedSet(append(received[on], f.Service))
		}
	}
	for _, f := range s.Flows {
		on := channel{f.origin(), f.isAnswer(), f.Subject}
		isKnown := system.Service(on.sender) != nil || on.sender == "" && !on.isReply
		if !f.isOnAnOrdinarySubject() || !f.isOutgoing() && (!f.isIncoming() || isLogged[on] || !isKnown) {
			continue
		}
		m := &Message{Sender: on.sender, IsReply: on.isReply, Subject: f.Subject, Pattern: s.patterns[f.Subject], Shape: f.Shape, Claimed: s.claimed(system, f)}
		switch {
		case !m.IsReply:
			m.Readers = sortedSet(listeners.AppendOverlaps(slices.Clone(received[on]), f.Subject))
		case f.isIncoming():
			m.Readers = []string{f.Service}
		case system.Service(f.Receiver) != nil || f.Receiver == "" && f.Rule == "destination":
			m.Readers = []string{f.Receiver}
		case f.Receiver == "": // the value of a future
			m.Readers = received[on]
		}
		m.IsControl = s.isControl(m)
		s.Messages = append(s.Messages, m)
	}
	s.dropShapeless()
}

func (s *Survey) listeners(system *config.System) *subject.Index[string] {
	listeners, isAdded := new(subject.Index[string]), map[[2]string]bool{}
	add := func(service, pattern string) {
		if key := [2]string{service, pattern}; !isAdded[key] {
			isAdded[key] = true
			listeners.Add(pattern, service)
		}
	}
	for _, service := range system.Services {
		if !service.Wrapped {
			for _, pattern := range service.Subscribes.Patterns {
				add(service.Name, pattern)
			}
		}
	}
	for _, f := range s.Flows {
		if f.IsHeard() && f.Action != Deliver {
			add(f.Service, f.Subject)
		}
	}
	return listeners
}

// dropShapeless deals with the messages that have no shape because a log writes each shape only once. If another
// message of the same sender and pattern has a shape, the one without is dropped. If it adds a reader or claims a
// different label, it stays and takes the other's shape.
func (s *Survey) dropShapeless() {
	shaped, readers := map[channel]*Message{}, map[channel][]string{}
	for _, m := range s.Messages {
		if on := (channel{m.Sender, m.IsReply, m.Pattern}); m.Shape != nil {
			shaped[on], readers[on] = m, sortedSet(append(readers[on], m.Readers...))
		}
	}
	s.Messages = slices.DeleteFunc(s.Messages, func(m *Message) bool {
		on := channel{m.Sender, m.IsReply, m.Pattern}
		if m.Shape != nil || shaped[on] == nil {
			return false
		}
		m.Shape = shaped[on].Shape
		return m.Claimed == shaped[on].Claimed && !slices.ContainsFunc(m.Readers, func(reader string) bool { return !slices.Contains(readers[on], reader) })
	})
}

func (s *Survey) findCopies() {
	var patterns subject.Index[channel]
	isAdded := map[channel]bool{}
	for _, m := range s.Messages {
		if on := (channel{m.Sender, m.IsReply, m.Pattern}); !m.IsControl && !isAdded[on] {
			isAdded[on] = true
			patterns.Add(m.Pattern, on)
		}
	}
	isKnown := map[Copy]bool{}
	for _, m := range s.Messages {
		if m.Shape == nil || m.IsControl {
			continue
		}
		for _, path := range slices.Sorted(maps.Keys(m.Shape.Copies)) {
			for _, source := range m.Shape.Copies[path] {
				for _, on := range patterns.AppendOverlaps(nil, asPattern(source.Subject)) {
					found := Copy{Place{on.sender, on.isReply, on.subject, source.Path}, m.Place(path)}
					if on.sender == source.Sender && on.isReply == source.Reply && !isKnown[found] && found.From != found.To {
						isKnown[found], s.Copies = true, append(s.Copies, found)
					}
				}
			}
		}
	}
}

// Paths lists the fields of a shape, its headers, and its body if that has no fields.
func Paths(shape *audit.Shape) (paths []string) {
	if shape == nil {
		return nil
	}
	paths = slices.Sorted(maps.Keys(shape.Fields))
	for _, name := range shape.Headers {
		paths = append(paths, audit.HeaderPath(name))
	}
	if shape.Format == audit.BodyText || shape.Format == audit.BodyBinary {
		paths = append(paths, audit.BodyPath)
	}
	return paths
}

// Declares reports whether a declared field is at a path of a shape, or contains that path. It matches names as loosely
// as a sidecar does.
func Declares(field config.Param, path string) bool {
	header, isHeader := strings.CutPrefix(path, audit.HeaderPath(""))
	if isHeader || field.Path == nil {
		return isHeader && strings.EqualFold(field.Header, header)
	}
	for outer := path; outer != ""; outer = outer[:max(strings.LastIndexByte(outer, '.'), 0)] {
		if field.Path.Overlaps(format.ParsePath(outer)) {
			return true
		}
	}
	return false
}

func sortedSet(items []string) []string { return slices.Compact(slices.Sorted(slices.Values(items))) }
