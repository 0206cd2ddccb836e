package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/suggest"
	"github.com/sluice/sluice/labels"
)

// warn adds a warning: the file works, but seems to protect something that it does not. That is not a fault,
// since the file may be right after all, and a sidecar must still start with it.

func (r *reader) warn(line int, format string, args ...any) {
	if warning := (Fault{r.system.File, line, fmt.Sprintf(format, args...)}); !r.reported[warning] {
		r.reported[warning] = true
		r.system.Warnings = append(r.system.Warnings, warning)
	}
}

// findWarnings looks for everything that deserves a warning. The file must have no faults.
func (r *reader) findWarnings() {
	for _, entry := range r.system.Subjects {
		for key, fields := range map[string][]Param{"params": entry.Params, "returns": entry.ReturnFields, "sealed": entry.Sealed, "returns_sealed": entry.ReturnsSealed} {
			for _, field := range fields {
				if field.Path != nil {
					r.warnOfPath(field.Name, field.Line, describe(key, "subject", entry.Pattern))
					r.warnOfClosedEnvelope(entry, key, field)
				}
			}
		}
	}
	for _, service := range r.system.Services {
		own := slices.DeleteFunc(slices.Clone(service.Releases), func(release *Release) bool { return release.Origin != "" })
		for _, release := range own {
			for _, field := range release.Fields {
				if field.Shape.Conceals() {
					r.warnOfPath(field.Path, release.Line, describe("a release", "service", service.Name))
				}
			}
			r.warnOfExceptions(service, release)
		}
		r.warnOfIdleRelease(service, own)
	}
	slices.SortFunc(r.system.Warnings, func(a, b Fault) int { return cmp.Or(a.Line-b.Line, cmp.Compare(a.Cause, b.Cause)) })
}

func (r *reader) warnOfPath(path string, line int, what string) {
	if _, isHeader := cutHeaderName(path); isHeader {
		r.warn(line, "%q in %s protects no header, as it is read as a key of the body: seal the header, or leave it out of the releases", path, what)
	} else if problem := misspelling(path); problem != "" {
		r.warn(line, "%q in %s may protect nothing, as it %s; if a key is really spelled so, put it in double quotes", path, what, problem)
	}
}

// warnOfClosedEnvelope finds a declared field under key whose path leads into an inner body of the other direction
// only. In its own direction that body is one piece of text, in which the path finds nothing.
func (r *reader) warnOfClosedEnvelope(entry *Subject, key string, field Param) {
	var own, other []format.InnerField
	for _, each := range r.system.Floor(entry.Pattern).Entries {
		own, other = append(own, each.Inside.Fields()...), append(other, each.ReturnsInside.Fields()...)
	}
	ownKey := "inside"
	if strings.HasPrefix(key, "returns") {
		own, other, ownKey = other, own, "returns_inside"
	}
	path := format.ParsePath(strings.ToLower(field.Name))
	isOnTheWay := func(inner format.InnerField) bool {
		return len(inner.Path.Keys) < len(path.Keys) && format.ParsePath(strings.ToLower(inner.Name)).Covers(path)
	}
	if at := slices.IndexFunc(other, isOnTheWay); at >= 0 && !slices.ContainsFunc(own, isOnTheWay) {
		r.warn(field.Line, "%q in %s may protect nothing, as %s is not under %s: add it there, if both directions have that envelope",
			field.Name, describe(key, "subject", entry.Pattern), other[at].Name, ownKey)
	}
}

func (r *reader) warnOfExceptions(service *Service, release *Release) {
	if len(release.Except) == 0 {
		return
	}
	what := describe("except", "service", service.Name)
	var known []string
	isProtobuf, hasOthers := true, false
	for _, f := range r.system.formatsUnder(release) {
		names, isOpen := f.Keys()
		known, isProtobuf, hasOthers = append(known, names...), isProtobuf && f.IsProtobuf(), hasOthers || isOpen
	}
	known = slices.Compact(slices.Sorted(slices.Values(known)))
	for _, name := range release.Except {
		switch problem := misspelling(name); {
		case strings.HasPrefix(name, `"`) || strings.HasSuffix(name, `"`):
			r.warn(release.Line, "%q in %s may leave out nothing, as its quotes are taken as part of the name: write %s", name, what, strings.Trim(name, `"`))
		case problem != "" && strings.Contains(respelled(name), "."):
			r.warn(release.Line, "%q in %s may leave out nothing, as it is read as one key: write the last key alone, which is left out at any depth", name, what)
		case problem != "":
			r.warn(release.Line, "%q in %s may leave out nothing, as it %s", name, what, problem)
		case !isProtobuf || slices.ContainsFunc(known, func(key string) bool { return strings.EqualFold(key, name) }):
		case !hasOthers || suggest.IsSlip(name, known): // any other name may be the key of a map
			r.warn(release.Line, "%q in %s is no field of the protobuf message there, so it leaves out nothing: %s", name, what, suggest.Hint(name, known))
		}
	}
}

// formatsUnder returns the formats that the messages which a release names can have.
func (s *System) formatsUnder(release *Release) (formats []*format.Format) {
	for isReply, patterns := range map[bool][]string{false: release.Subjects, true: release.Replies} {
		for _, pattern := range patterns {
			formats = append(formats, s.Floor(pattern).FormatOf(isReply))
			for _, entry := range s.Reach(pattern).Entries {
				if shared, _ := subject.Intersect(pattern, entry.Pattern); shared != pattern {
					formats = append(formats, s.Floor(shared).FormatOf(isReply))
				}
			}
		}
	}
	return formats
}

// warnOfIdleRelease finds a release that seems to keep fields from low services, but has no effect because
// the whole message is low. A view is made only of a message that is too high for somebody.
func (r *reader) warnOfIdleRelease(service *Service, releases []*Release) {
	var isIdle func(terms *Terms, isReply bool, to labels.Label) bool
	var why string
	switch {
	case service.Labelling == Floating && !service.hasHolds:
		isIdle = func(terms *Terms, isReply bool, to labels.Label) bool { return terms.Least(isReply).FlowsTo(to) }
		why = "it has no holds, and so sends low messages until it is given a higher one: " +
			"write the label of its own data, as in holds: %[2]s; if it has no such data, say so with holds: %[1]s"
	case service.Labelling == Declared && len(r.system.Policy) == 0: // a classify rule could raise the message
		isIdle = func(terms *Terms, isReply bool, to labels.Label) bool {
			return terms.Least(isReply).Join(JoinParams(terms.Fields(isReply))).FlowsTo(to)
		}
		why = "it has labelling: declared, and the subject labels nothing above %[1]s: leave it floating, with holds: %[2]s; or label the fields under params or returns"
	default:
		return
	}
	lattice := r.system.Lattice
	higher := lattice.Format(service.Clearance)
	if levels := lattice.Levels(); service.Clearance.IsLowest() {
		higher = levels[len(levels)-1]
	}
	for _, release := range releases {
		for i, pattern := range slices.Concat(release.Subjects, release.Replies) {
			if isReply := i >= len(release.Subjects); release.LeavesOut() && isIdle(r.system.Floor(pattern), isReply, release.To) {
				r.warn(service.Line, "service %q has a release on %s, but sends the whole message there, with the fields that are not listed, since %s",
					service.Name, pattern, fmt.Sprintf(why, lattice.Format(labels.Label{}), higher))
				return
			}
		}
	}
}
