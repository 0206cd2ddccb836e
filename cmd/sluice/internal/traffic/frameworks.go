package traffic

import (
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
)

// recognise finds each service's frameworks. They are the profiles that the file names for it or, if it names none,
// those whose typical subjects, fields and headers appear in its traffic. A profile that the user wrote for one service
// is tried on the others too.
func (s *Survey) recognise(system *config.System) {
	candidates := config.BuiltinProfiles()
	for _, service := range system.Services {
		for _, own := range service.Profiles {
			if !slices.ContainsFunc(candidates, func(p *config.Profile) bool { return p.Name == own.Name }) {
				candidates = append(candidates, own)
			}
		}
	}
	logged := ByService(s.Flows)
	for _, service := range system.Services {
		if len(service.Profiles) > 0 {
			s.Frameworks[service.Name] = service.Profiles
			continue
		}
		for _, candidate := range candidates {
			if slices.ContainsFunc(candidate.Learn.Signs, func(sign config.Sign) bool { return shows(logged[service.Name], sign) }) {
				s.Frameworks[service.Name] = append(s.Frameworks[service.Name], candidate)
			}
		}
	}
}

func shows(flows []Flow, sign config.Sign) bool {
	for _, pattern := range sign.Subjects {
		if !slices.ContainsFunc(flows, func(f Flow) bool { return subject.Covers(pattern, f.Subject) }) {
			return false
		}
	}
	return len(sign.Fields)+len(sign.Headers) == 0 || slices.ContainsFunc(flows, func(f Flow) bool { return f.Shape != nil && holds(f.Shape, sign) })
}

func holds(shape *audit.Shape, sign config.Sign) bool {
	lacksField := func(wanted string) bool {
		for path := range shape.Fields {
			if IsWithin(path, wanted) {
				return false
			}
		}
		return true
	}
	lacksHeader := func(wanted string) bool {
		return !slices.ContainsFunc(shape.Headers, func(name string) bool { return strings.EqualFold(name, wanted) })
	}
	return !slices.ContainsFunc(sign.Fields, lacksField) && !slices.ContainsFunc(sign.Headers, lacksHeader)
}

// IsWithin reports whether path is the field outer, or lies below it.
func IsWithin(path, outer string) bool {
	return strings.HasPrefix(path, outer) && (len(path) == len(outer) || path[len(outer)] == '.')
}

// isControl reports whether m is a framework's own traffic, such as a heartbeat. That is so if a profile of its sender
// has a release for the subject and no envelope for it, since an envelope wraps the service's own data. An envelope
// that applies to every subject does not count.
func (s *Survey) isControl(m *Message) bool {
	names := func(release *config.Release) bool { return Covers(release, m.IsReply, m.Subject) }
	carriesData := func(envelope *config.Release) bool { return names(envelope) && !Covers(envelope, m.IsReply, ">") }
	return slices.ContainsFunc(s.Frameworks[m.Sender], func(p *config.Profile) bool {
		return slices.ContainsFunc(p.Releases, names) && !slices.ContainsFunc(p.Envelopes, carriesData)
	})
}

// Covers reports whether a release is for all messages, or all replies, on pattern.
func Covers(release *config.Release, isReply bool, pattern string) bool {
	patterns := release.Subjects
	if isReply {
		patterns = release.Replies
	}
	return slices.ContainsFunc(patterns, func(own string) bool { return subject.Covers(own, pattern) })
}

// foldAddresses puts one pattern in place of the subjects by which a framework addresses single instances of a service,
// even if they are few and do not look like ids. Which instance was addressed depends on which started first, so a
// draft must not name any.
func (s *Survey) foldAddresses() {
	for _, f := range s.Flows {
		for _, framework := range s.Frameworks[f.Service] {
			for _, address := range framework.Learn.Addresses {
				if !subject.Covers(address, f.Subject) {
					continue
				}
				if rest, ok := strings.CutPrefix(address, "*."); ok {
					address = FirstToken(f.Subject) + "." + rest
				}
				s.patterns[f.Subject], s.Addresses[address] = address, true
			}
		}
	}
}

// HasNoLists reports whether a profile of the service says not to draft publishes and subscribes for it, because with
// that framework the lists would say nothing about the service.
func (s *Survey) HasNoLists(service string) bool {
	return slices.ContainsFunc(s.Frameworks[service], func(p *config.Profile) bool { return p.Learn.NoLists })
}

// IsWithheld reports whether a profile of the service keeps a path out of drafts.
func (s *Survey) IsWithheld(service, path string) bool {
	return slices.ContainsFunc(s.Frameworks[service], func(p *config.Profile) bool {
		return slices.ContainsFunc(p.Learn.Withhold, func(withheld string) bool { return IsWithin(path, withheld) })
	})
}

// FirstToken returns what a subject has before its first dot.
func FirstToken(pattern string) string {
	first, _, _ := strings.Cut(pattern, ".")
	return first
}
