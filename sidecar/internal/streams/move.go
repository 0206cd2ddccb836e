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

const (
	levelFix = "the move would lower what is declared for the data: give its destination the level, params, sealed, history and format of its source"
	viewFix  = "the destination promises a view that the moved data may lack: " +
		"give the source the same view, declared fields and format, or take view off the destination"
	historyFix = "the destination has a history, under which its releases would apply to the moved data: " +
		"give the source the same history, releases, sealed fields and format, or take history off the destination"
)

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
		if piece := (part{h, entry}); !entry.Ceiling().IsLowest() || entry.History != "" {
			piece.pattern, _ = subject.Intersect(entry.Pattern, h.pattern)
			all = append(all, piece)
		}
	}
	return all
}

// unstamped returns the most that a message of the part is taken to be if it has no
// stamp, less what its destination declares alike and so protects by itself.
func (p *planner) unstamped(piece part, to destination) labels.Label {
	entry, into := piece.entry, p.System.Floor(to.of(piece.pattern))
	label := piece.implied.Join(entry.Level)
	if sender := p.System.Service(entry.History); sender != nil && entry.History != into.History {
		label = label.Join(sender.Holds.Meet(p.System.Reach(piece.pattern).Ceiling))
	}
	fields := slices.Concat(entry.Sealed, entry.Params)
	if len(fields) > 0 && p.keepsFormat(piece.pattern, to) {
		fields = slices.DeleteFunc(fields, func(field config.Param) bool { return Protects(into, field) })
	}
	return label.Join(config.JoinParams(fields))
}

// Protects reports whether terms declare a field at least as high as it is. It may be sealed there only as
// the same secret, since a service that opens that secret could be made to give the value away.
func Protects(terms *config.Terms, field config.Param) bool {
	found := false
	for _, other := range terms.Fields(false) {
		if other.Name == field.Name && other.Secret != nil && other.Secret != field.Secret {
			return false
		}
		found = found || other.Name == field.Name && field.Label.FlowsTo(other.Label)
	}
	return found
}

// keepsFormat reports whether each subject of pattern goes to one with the same format.
// In another format a path leads to other bytes, or to none.
func (p *planner) keepsFormat(pattern string, to destination) bool {
	for _, source := range p.byFormat(pattern) {
		for _, target := range p.byFormat(to.of(source)) {
			if from, ok := to.from(source, target); ok && p.System.Floor(from).Format != p.System.Floor(target).Format {
				return false
			}
		}
	}
	return true
}

// byFormat returns pattern, and each part of it that has a format of its own.
func (p *planner) byFormat(pattern string) []string {
	all, reach := []string{pattern}, p.System.Reach(pattern)
	for _, entry := range reach.Entries {
		common, _ := subject.Intersect(entry.Pattern, pattern)
		if (entry.HasFormat || p.System.Floor(common).Format != reach.Format) && !slices.Contains(all, common) {
			all = append(all, common)
		}
	}
	return all
}

// viewedIn returns what a reader of the part needs once that has been moved. Views that
// senders made move with it, but those of declared fields only to where these are declared too.
func (p *planner) viewedIn(piece part, to destination) labels.Label {
	ceiling := piece.entry.Ceiling()
	from, into := p.System.Floor(piece.pattern), p.System.Floor(to.of(piece.pattern))
	if !from.HasView || len(piece.entry.Params)+len(piece.entry.Sealed) > 0 && !into.HasView {
		return piece.viewed.Join(ceiling)
	}
	return piece.viewed.Join(from.View.Meet(ceiling)).Join(p.unstamped(piece, to))
}

// move returns where a subject transform stores the data that it applies to.
func (t tracer) move(all []storedPattern, transform server.SubjectTransformConfig) (moved []storedPattern, err error) {
	admitted := narrow(all, transform.Source)
	if to := transform.Destination; to == "" || to == cmp.Or(transform.Source, ">") && !strings.ContainsAny(to, "*{") {
		return admitted, nil // a filter only
	}
	to := destination{transform: transform}
	for _, h := range admitted {
		for _, piece := range t.parts(h) {
			moved = append(moved, storedPattern{
				pattern: to.of(piece.pattern), reserved: h.reserved,
				carried: h.carried.Join(piece.entry.Ceiling()), implied: t.unstamped(piece, to), viewed: t.viewedIn(piece, to),
			})
			if !t.proposed {
				continue
			}
			if subject.IsReserved(to.of(piece.pattern)) {
				return nil, errReservedTarget
			}
			t.requireMove(piece, to, false)
		}
	}
	return moved, nil
}

// requirePublish adds the checks for having the server publish data.
func (p *planner) requirePublish(all []storedPattern, to destination) error {
	for _, h := range all {
		for _, piece := range p.parts(h) {
			target := to.of(piece.pattern)
			if h.reserved || subject.Check(target) != nil || p.touchesReserved(target) {
				return errReservedTarget
			}
			p.requireMove(piece, to, !p.Service.Publishes.Covers(target))
		}
	}
	return nil
}

// requireMove asks that the destination's ceiling covers the data, and that its promises of views hold for it.
// A message without a stamp has only its subject to go by, so the level must not drop on the way either.
func (p *planner) requireMove(piece part, to destination, unlisted bool) {
	target := to.of(piece.pattern)
	into, entry := p.System.Floor(target), piece.entry
	p.Checks = append(p.Checks, AccessCheck{
		Subject: target, Into: into, Unlisted: unlisted,
		Label: piece.carried.Join(entry.Ceiling()), Context: piece.carried.Join(entry.Level).Join(entry.Max),
	})
	p.requireWithin(target, p.unstamped(piece, to), into.Level, levelFix)
	for _, promise := range p.System.Reach(target).Entries {
		promised, _ := subject.Intersect(promise.Pattern, target)
		from, ok := to.from(piece.pattern, promised)
		if !ok {
			continue
		}
		arriving := piece
		if arriving.pattern = from; promise.HasView {
			p.requireView(arriving, to.within(promised), promised)
		}
		if promise.History != "" && p.releasesAnew(p.System.Service(promise.History), from, to.within(promised), promised) {
			p.requireWithin(promised, piece.carried.Join(entry.Ceiling()), p.System.Floor(promised).Level, historyFix)
		}
	}
}

// releasesAnew reports whether readers on target, who make views as sender would there, could make others than on source.
func (p *planner) releasesAnew(sender *config.Service, source string, to destination, target string) bool {
	covers := func(release *config.Release, pattern string) bool {
		return slices.ContainsFunc(release.Subjects, func(own string) bool { return subject.Covers(own, pattern) })
	}
	meets := func(release *config.Release, pattern string) bool {
		return slices.ContainsFunc(release.Subjects, func(own string) bool { return subject.Overlaps(own, pattern) })
	}
	if !slices.ContainsFunc(sender.Releases, func(release *config.Release) bool { return meets(release, target) }) {
		return false
	}
	from := p.System.Floor(source)
	differs := func(release *config.Release) bool {
		return (meets(release, source) || meets(release, target)) && (!covers(release, source) || !covers(release, target))
	}
	isNew := func(field config.Param) bool { return !Protects(from, field) }
	return from.History != sender.Name || !p.keepsFormat(source, to) ||
		slices.ContainsFunc(slices.Concat(sender.Releases, sender.Envelopes), differs) || slices.ContainsFunc(p.System.Reach(target).Sealed, isNew)
}

// requireView asks that the part is readable at the label of the view that is promised where it arrives.
func (p *planner) requireView(piece part, to destination, promised string) {
	into, needed := p.System.Floor(promised), p.viewedIn(piece, to)
	if fields := into.Fields(false); len(fields) > 0 && !p.keepsFormat(piece.pattern, to) {
		needed = needed.Join(config.JoinParams(fields)) // they cannot be taken out of a body that cannot be read
	}
	p.requireWithin(promised, needed, into.View, viewFix)
}

// requireWithin asks that data with a label may go on target, as if bound were all that it carries.
func (p *planner) requireWithin(target string, label, bound labels.Label, fix string) {
	if !label.IsLowest() {
		terms := &config.Terms{Pattern: p.System.Floor(target).Pattern, Limit: bound, Ceiling: bound}
		p.Checks = append(p.Checks, AccessCheck{Subject: target, Into: terms, Label: label, Context: label, Fix: fix})
	}
}
