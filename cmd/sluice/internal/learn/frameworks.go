package learn

import (
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/profile"
	"github.com/sluice/sluice/internal/subject"
)

// recognise finds each service's frameworks: those that the file names, or else those
// whose signs its traffic shows. A user's own profile is tried on other services too.
func (d *drafter) recognise() error {
	var candidates []*config.Profile
	for _, name := range profile.Names() {
		builtin, err := config.BuiltinProfile(name)
		if err != nil {
			return err
		}
		candidates = append(candidates, builtin)
	}
	for _, service := range d.system.Services {
		for _, own := range service.Profiles {
			if !slices.ContainsFunc(candidates, func(p *config.Profile) bool { return p.Name == own.Name }) {
				candidates = append(candidates, own)
			}
		}
	}
	logged := d.byService()
	for _, service := range d.system.Services {
		if len(service.Profiles) > 0 {
			d.frameworks[service.Name] = service.Profiles
			continue
		}
		for _, candidate := range candidates {
			if slices.ContainsFunc(candidate.Learn.Signs, func(sign config.Sign) bool { return shows(logged[service.Name], sign) }) {
				d.frameworks[service.Name] = append(d.frameworks[service.Name], candidate)
			}
		}
	}
	return nil
}

func shows(flows []flow, sign config.Sign) bool {
	for _, pattern := range sign.Subjects {
		if !slices.ContainsFunc(flows, func(f flow) bool { return subject.Covers(pattern, f.subject) }) {
			return false
		}
	}
	return len(sign.Fields)+len(sign.Headers) == 0 || slices.ContainsFunc(flows, func(f flow) bool { return f.shape != nil && holds(f.shape, sign) })
}

func holds(shape *audit.Shape, sign config.Sign) bool {
	lacksField := func(wanted string) bool {
		for path := range shape.Fields {
			if isWithin(path, wanted) {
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

// isWithin reports whether path is the field outer, or lies below it.
func isWithin(path, outer string) bool { return path == outer || strings.HasPrefix(path, outer+".") }

// addProfiles names the profiles of each service that can be raised. The others need none.
func (d *drafter) addProfiles() {
	services := d.doc.root.block("services")
	for _, service := range d.system.Services {
		var names []string
		for _, found := range d.frameworks[service.Name] {
			names = append(names, found.Name)
		}
		if len(names) > 0 && !service.Clearance.IsLowest() && services.peek(service.Name).get("profiles") == nil {
			services.block(service.Name).set("profiles", sequence(names))
		}
	}
}

// isControl reports whether f is a framework's own traffic, which its profile releases.
func (d *drafter) isControl(f flow) bool {
	names := func(release *config.Release) bool { return covers(release, f.isAnswer(), f.subject) }
	return slices.ContainsFunc(d.frameworks[f.origin()], func(p *config.Profile) bool {
		return slices.ContainsFunc(p.Releases, names) && !slices.ContainsFunc(p.Envelopes, names)
	})
}

// covers reports whether a release is for all messages, or all replies, on pattern.
func covers(release *config.Release, isReply bool, pattern string) bool {
	patterns := release.Subjects
	if isReply {
		patterns = release.Replies
	}
	return slices.ContainsFunc(patterns, func(own string) bool { return subject.Covers(own, pattern) })
}

// foldAddresses gives one pattern to the subjects that name instances, however few and
// however named: which of them a service addressed depends on who started first.
func (d *drafter) foldAddresses() {
	for _, f := range d.flows {
		for _, framework := range d.frameworks[f.service] {
			for _, address := range framework.Learn.Addresses {
				if !subject.Covers(address, f.subject) {
					continue
				}
				if rest, ok := strings.CutPrefix(address, "*."); ok {
					address = firstToken(f.subject) + "." + rest
				}
				d.folded[f.subject], d.addresses[address] = address, true
			}
		}
	}
}

func (d *drafter) hasNoLists(service string) bool {
	return slices.ContainsFunc(d.frameworks[service], func(p *config.Profile) bool { return p.Learn.NoLists })
}

func firstToken(pattern string) string {
	first, _, _ := strings.Cut(pattern, ".")
	return first
}
