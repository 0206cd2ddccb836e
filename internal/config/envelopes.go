package config

import (
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/subject"
)

// applyProfiles turns a service's profiles into ordinary releases.
//
// An envelope becomes part of each of the service's own releases, and no entry by
// itself: alone it would still apply when a value does not fit the service's shapes,
// and pass on a reply that says "success" with its data gone.
func (s *Service) applyProfiles() {
	for _, p := range s.Profiles {
		var wrapped []*Release
		for _, own := range s.Releases {
			wrapped = append(wrapped, p.wrap(own)...)
		}
		s.Releases = wrapped
	}
	for _, p := range s.Profiles {
		for _, release := range p.Releases {
			added := *release
			added.Line, added.Origin = s.Line, "profile "+p.Name
			s.Releases = append(s.Releases, &added)
		}
	}
}

// wrap returns own within each envelope that shares subjects with it, and bare for the other subjects.
func (p *Profile) wrap(own *Release) (releases []*Release) {
	bare := *own
	bare.Written = own.AsWritten()
	for _, envelope := range p.Envelopes {
		both := *own
		both.Envelope, both.Written = p.Name, own.AsWritten()
		both.Subjects, both.Replies = intersections(own.Subjects, envelope.Subjects), intersections(own.Replies, envelope.Replies)
		if len(both.Subjects)+len(both.Replies) == 0 || own.Body != nil && len(envelope.When) > 0 {
			continue
		}
		both.Headers = withOthers(own.Headers, envelope.Headers, strings.EqualFold)
		if own.Body == nil {
			same := func(a, b string) bool { return a == b }
			both.Fields, both.When = withOthers(own.Fields, envelope.Fields, same), withOthers(own.When, envelope.When, same)
		}
		releases = append(releases, &both)
		if len(envelope.When) == 0 {
			bare.Subjects, bare.Replies = uncovered(bare.Subjects, envelope.Subjects), uncovered(bare.Replies, envelope.Replies)
		}
	}
	if len(bare.Subjects)+len(bare.Replies) > 0 {
		releases = append(releases, &bare)
	}
	return releases
}

func intersections(own, others []string) (common []string) {
	for _, a := range own {
		for _, b := range others {
			if pattern, ok := subject.Intersect(a, b); ok && !slices.Contains(common, pattern) {
				common = append(common, pattern)
			}
		}
	}
	return common
}

func uncovered(own, others []string) []string {
	return slices.DeleteFunc(slices.Clone(own), func(pattern string) bool {
		return slices.ContainsFunc(others, func(other string) bool { return subject.Covers(other, pattern) })
	})
}

// withOthers returns own, and those of others that own does not name.
func withOthers(own, others []Field, same func(a, b string) bool) []Field {
	all := slices.Clone(own)
	for _, other := range others {
		if !slices.ContainsFunc(own, func(field Field) bool { return same(field.Path, other.Path) }) {
			all = append(all, other)
		}
	}
	return all
}
