package streams

import (
	"cmp"
	"slices"
	"strings"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

var errReservedTarget = &Refusal{"the request would capture or write subjects that belong to Sluice or to the server: choose others"}

// part is the data of a stored pattern that falls under one declaration.
type part struct {
	storedPattern
	// entry is the zero Subject for what the stored pattern has under any.
	entry *config.Subject
}

// parts splits a stored pattern by the declarations that it meets, so that a move of
// "orders.>" to "copy.orders.>" is judged subject by subject.
func (p *planner) parts(h storedPattern) []part {
	all := []part{{h, &config.Subject{}}}
	for _, entry := range p.System.Reach(h.pattern).Entries {
		if piece := (part{h, entry}); !entry.Ceiling().IsLowest() {
			piece.pattern, _ = subject.Intersect(entry.Pattern, h.pattern)
			all = append(all, piece)
		}
	}
	return all
}

// unstamped returns the most that a message of the part is taken to be if it has
// no stamp, less the params that kept declares alike.
func (piece part) unstamped(kept []config.Param) labels.Label {
	label := piece.implied.Join(piece.entry.Level)
	for _, param := range piece.entry.Params {
		if !slices.ContainsFunc(kept, func(k config.Param) bool { return k.Name == param.Name && param.Label.FlowsTo(k.Label) }) {
			label = label.Join(param.Label)
		}
	}
	return label
}

// viewedIn returns what a reader of the part needs once that is stored under to. Views
// that senders made move with it, but those of declared fields only to where these are declared too.
func (p *planner) viewedIn(piece part, to string) labels.Label {
	ceiling := piece.entry.Ceiling()
	from, into := p.System.Floor(piece.pattern), p.System.Floor(to)
	if !from.HasView || len(piece.entry.Params) > 0 && !into.HasView {
		return ceiling
	}
	return from.View.Meet(ceiling).Join(piece.unstamped(into.Params))
}

// move returns where a subject transform stores the data that it applies to.
func (t tracer) move(all []storedPattern, transform server.SubjectTransformConfig) (moved []storedPattern, err error) {
	admitted := narrow(all, transform.Source)
	if to := transform.Destination; to == "" || to == cmp.Or(transform.Source, ">") && !strings.ContainsAny(to, "*{") {
		return admitted, nil // a filter only
	}
	for _, h := range admitted {
		for _, piece := range t.parts(h) {
			to := rename(piece.pattern, transform)
			moved = append(moved, storedPattern{
				viewed:  h.viewed.Join(t.viewedIn(piece, to)),
				pattern: to, reserved: h.reserved,
				carried: h.carried.Join(piece.entry.Ceiling()), implied: piece.unstamped(t.System.Floor(to).Params),
			})
			if !t.proposed {
				continue
			}
			if subject.IsReserved(to) {
				return nil, errReservedTarget
			}
			t.requireMove(piece, to, false)
		}
	}
	return moved, nil
}

// requirePublish adds the checks for having the server publish data. Target gives,
// for a pattern of it, the pattern that it is published on.
func (p *planner) requirePublish(all []storedPattern, target func(pattern string) string) error {
	for _, h := range all {
		for _, piece := range p.parts(h) {
			to := target(piece.pattern)
			if h.reserved || subject.Check(to) != nil || p.touchesReserved(to) {
				return errReservedTarget
			}
			p.requireMove(piece, to, !p.Service.Publishes.Covers(to))
		}
	}
	return nil
}

// requireMove asks that the ceiling of to covers the data. A message without a stamp
// has only its subject to go by, so the level must not drop on the way either.
func (p *planner) requireMove(piece part, to string, unlisted bool) {
	into, entry := p.System.Floor(to), piece.entry
	p.Checks = append(p.Checks, AccessCheck{
		Subject: to, Into: into, Unlisted: unlisted,
		Label: piece.carried.Join(entry.Ceiling()), Context: piece.carried.Join(entry.Level).Join(entry.Max),
	})
	if label := piece.unstamped(into.Params); !label.IsLowest() {
		level := &config.Terms{Pattern: into.Pattern, Limit: into.Level, Ceiling: into.Level}
		p.Checks = append(p.Checks, AccessCheck{Subject: to, Into: level, Label: label, Context: label})
	}
}
