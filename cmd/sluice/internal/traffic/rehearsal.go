package traffic

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

// Rehearsal is what enforcement would do to the surveyed traffic, once every service's mark has risen as far as that
// traffic can raise it.
type Rehearsal struct {
	System *config.System
	Marks  map[string]labels.Label
	Trips  []Trip
	// Refusals lists the blocked flows that are not Trips, such as subscriptions and reads of streams. It also has the
	// refusals in the logs that a stand-in cannot reproduce.
	Refusals []Refusal
	// Unplayed says why some messages have no stand-in.
	Unplayed []string
}

// Block says why a flow is blocked. Its Rule is empty if it is not.
type Block struct {
	Rule  string
	Label labels.Label
	Fix   string
}

// Trip is what becomes of a message on its way to one reader.
type Trip struct {
	*Message
	// Reader is empty for a caller without a sidecar, and for a message that nobody reads.
	Reader string
	Block
	// NoView says why a release gave no view, or a smaller one.
	NoView string
	// LeftOut lists the paths that the reader does not get, or gets hidden or blank. Sealed lists those that it gets as
	// sealed text. Opened lists those that were sent as sealed text and that it gets as plain values.
	LeftOut, Sealed, Opened []string
}

// InClear reports whether the reader gets the value that was at a path of the message.
func (t *Trip) InClear(path string) bool {
	return t.Rule == "" && !slices.Contains(t.LeftOut, path) && !slices.Contains(t.Sealed, path)
}

// player takes messages through the sidecars.
type player struct {
	*Rehearsal
	sidecars *sidecar.Rehearsal
	// sources maps a place to the places that its sender copies the value from. held has the sealed text that each
	// service was given at a place, for its stand-ins to pass on.
	sources map[Place][]Place
	held    map[holding]string
}

// holding names a service, and a place in a message that was delivered to it.
type holding struct {
	service string
	Place
}

// Rehearse plays the traffic under system, which must have the services and labels that the survey was made with. It
// changes system: every service is taken out of audit mode.
func (s *Survey) Rehearse(ctx context.Context, system *config.System, options policy.Options) (*Rehearsal, error) {
	for _, service := range system.Services {
		service.Audit = false
	}
	engine, err := policy.New(ctx, system, options)
	if err != nil {
		return nil, err
	}
	p := &player{Rehearsal: &Rehearsal{System: system, Marks: map[string]labels.Label{}}, sources: map[Place][]Place{}, held: map[holding]string{}}
	if p.sidecars, err = sidecar.Rehearse(ctx, engine); err != nil {
		return nil, err
	}
	for _, c := range s.Copies {
		p.sources[c.To] = append(p.sources[c.To], c.From)
	}
	messages := distinct(system, s.Messages)
	// Each round spreads marks and sealed text at least one hop further, so repeat until nothing changes.
	for p.noteMarks(); ; {
		marks, held := maps.Clone(p.Marks), len(p.held)
		p.Trips, p.Unplayed = p.Trips[:0], nil
		for _, m := range messages {
			if err := p.play(m); err != nil {
				p.Unplayed = sortedSet(append(p.Unplayed, fmt.Sprintf("what %s sends on %s cannot be rehearsed: %v", m.Sender, m.Pattern, err)))
			}
		}
		if p.noteMarks(); maps.Equal(marks, p.Marks) && held == len(p.held) {
			break
		}
	}
	p.Refusals = s.refusals(system, p.sidecars)
	return p.Rehearsal, nil
}

func (p *player) noteMarks() {
	for _, service := range p.System.Services {
		p.Marks[service.Name] = p.sidecars.Mark(service)
	}
}

// distinct drops the messages that would only repeat another's rehearsal: those that differ from it only in the ids in
// their subjects, where the file treats both subjects alike.
func distinct(system *config.System, messages []*Message) (kept []*Message) {
	type likeness struct {
		Place
		shape   *audit.Shape
		claimed labels.Label
		terms   *config.Terms
		entries string
	}
	isKept := map[likeness]bool{}
	for _, m := range messages {
		name := []byte(literal(m.Subject))
		var entries []byte
		if sender := system.Service(m.Sender); sender != nil {
			entries = fmt.Append(entries, sender.Publishes.Matches(name))
			for _, release := range sender.Releases {
				entries = fmt.Append(entries, Covers(release, m.IsReply, string(name)))
			}
		}
		for _, reader := range m.Readers {
			entries = fmt.Append(entries, " ", reader, reader != "" && system.Service(reader).Subscribes.Matches(name))
		}
		if like := (likeness{m.Place(""), m.Shape, m.Claimed, system.Terms(name), string(entries)}); !isKept[like] {
			isKept[like], kept = true, append(kept, m)
		}
	}
	return kept
}

// literal returns a subject that a pattern matches.
func literal(pattern string) string {
	tokens := strings.Split(pattern, ".")
	for i, token := range tokens {
		if token == "*" || token == ">" {
			tokens[i] = dataKey
		}
	}
	return strings.Join(tokens, ".")
}

func (p *player) play(m *Message) (err error) {
	flow := sidecar.Flow{From: m.Sender, Subject: literal(m.Subject), Reply: m.IsReply}
	if !m.Claimed.IsLowest() {
		flow.Level = p.System.Lattice.Format(m.Claimed)
	}
	carried := p.carriedIn(m)
	if flow.Headers, flow.Payload, err = newStandIn(p.System, m, carried).build(); err != nil {
		return err
	}
	in := p.System.Terms([]byte(flow.Subject)).FormatOf(m.IsReply)
	var header []byte
	for _, line := range flow.Headers {
		header = append(append(header, line...), "\r\n"...)
	}
	sent, readers := leaves(in, header, flow.Payload), m.Readers
	if len(readers) == 0 && !m.IsReply {
		readers = []string{""}
	}
	for _, flow.To = range readers {
		outcome, err := p.sidecars.Send(flow)
		if err != nil {
			return err
		}
		trip := Trip{Message: m, Reader: flow.To, Block: Block{outcome.Rule, outcome.Label, outcome.Fix}, NoView: outcome.NoView}
		if trip.Rule == "" && trip.Reader != "" {
			p.compare(&trip, sent, leaves(in, outcome.Header, outcome.Payload), carried)
		}
		p.Trips = append(p.Trips, trip)
	}
	return nil
}

// carriedIn returns, by path, the sealed text that the sender of m would copy into it.
func (p *player) carriedIn(m *Message) (carried map[string]string) {
	if m.Shape == nil {
		return nil
	}
	carried = map[string]string{}
	for path := range m.Shape.Copies {
		for _, source := range p.sources[m.Place(path)] {
			if text := p.held[holding{m.Sender, source}]; text != "" {
				carried[path] = text
			}
		}
	}
	return carried
}

// compare fills in the trip's LeftOut, Sealed and Opened by comparing what was sent with what the reader got. It also
// remembers the sealed text that the reader was given.
func (p *player) compare(trip *Trip, sent, got, carried map[string]string) {
	for _, path := range Paths(trip.Shape) {
		at, isSent := holderOf(path, sent)
		text, hasArrived := got[at]
		if text == sent[at] && carried[path] != "" {
			text = carried[path]
		}
		switch {
		case !isSent:
		case !hasArrived:
			trip.LeftOut = append(trip.LeftOut, path)
		case seal.IsText([]byte(text)):
			trip.Sealed = append(trip.Sealed, path)
			if key := (holding{trip.Reader, trip.Place(path)}); p.held[key] == "" {
				p.held[key] = text
			}
		case text == sent[at]:
		case carried[path] != "" && text != format.Withheld:
			trip.Opened = append(trip.Opened, path)
		default:
			trip.LeftOut = append(trip.LeftOut, path)
		}
	}
}

// holderOf returns the key of sent that holds path. That is path itself or, if the file declares no format to look
// inside it, the enclosing field or the whole body.
func holderOf(path string, sent map[string]string) (holder string, isSent bool) {
	for holder = path; ; holder = holder[:max(strings.LastIndexByte(holder, '.'), 0)] {
		if _, isSent = sent[holder]; isSent || holder == audit.BodyPath {
			return holder, isSent
		}
	}
}
