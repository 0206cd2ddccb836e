package config

import (
	"fmt"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/suggest"
)

// A service's name becomes a subject token, part of a stamp and a file name.
var serviceName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,62}$`)

// IsServiceName reports whether name is one that a service may have.
func IsServiceName(name string) bool { return serviceName.MatchString(name) }

func (r *reader) services(node *yaml.Node) {
	folded := map[string]*Service{}
	for _, pair := range r.entries(node, "services") {
		service := r.service(pair)
		if twin, ok := folded[strings.ToLower(service.Name)]; ok {
			r.fault(service.Line, "service %q differs only in case from %q on line %d: rename one", service.Name, twin.Name, twin.Line)
		}
		folded[strings.ToLower(service.Name)] = service
		r.system.Services = append(r.system.Services, service)
		r.system.byName[service.Name] = service
	}
}

func (r *reader) service(pair entry) *Service {
	service := &Service{Name: pair.key.Value, Line: pair.key.Line, Labelling: Floating, Wrapped: true}
	if !IsServiceName(service.Name) {
		r.fault(service.Line, "%q is not a valid service name: use up to 63 ASCII letters, digits, '_' or '-', starting with a letter or digit", service.Name)
	}
	of := func(key string) string { return describe(key, "service", service.Name) }
	hasClearance, hasShowLabels := false, false
	r.fields(pair.value, fmt.Sprintf("service %q", service.Name), keys{
		"clearance": func(value *yaml.Node) { service.Clearance, hasClearance = r.label(value, of("clearance")), true },
		"holds":     func(value *yaml.Node) { service.Holds, service.hasHolds = r.label(value, of("holds")), true },
		"labelling": func(value *yaml.Node) {
			service.Labelling = Labelling(r.oneOf(value, of("labelling"), string(Floating), string(Declared), string(Tracked)))
		},
		"mode":        func(value *yaml.Node) { service.Audit = r.oneOf(value, of("mode"), "enforce", "audit") == "audit" },
		"show_labels": func(value *yaml.Node) { service.ShowLabels, hasShowLabels = r.boolean(value, of("show_labels")), true },
		"publishes":   func(value *yaml.Node) { service.Publishes = r.patterns(value, of("publishes")) },
		"subscribes":  func(value *yaml.Node) { service.Subscribes = r.patterns(value, of("subscribes")) },
		"streams":     func(value *yaml.Node) { service.Streams = r.streamNames(value, of("streams")) },
		"profiles":    func(value *yaml.Node) { service.Profiles = r.serviceProfiles(value, of("profiles")) },
		"releases":    func(value *yaml.Node) { service.Releases = r.releases(value, of("releases")) },
		"account":     func(value *yaml.Node) { service.Account, _ = r.text(value, of("account")) },
		"wrapped":     func(value *yaml.Node) { service.Wrapped = r.oneOf(value, of("wrapped"), "true", "false") != "false" },
	})
	if !hasShowLabels {
		service.ShowLabels = service.Labelling == Tracked
	}
	switch {
	case !hasClearance:
		r.fault(service.Line, "service %q has no clearance: add the highest label that it may receive", service.Name)
	case service.Holds.IsUnknown() || service.Clearance.IsUnknown():
	case !service.Holds.FlowsTo(service.Clearance):
		lattice := r.system.Lattice
		r.fault(service.Line, "service %q holds %s, which is above its clearance %s: raise the clearance to %s",
			service.Name, lattice.Format(service.Holds), lattice.Format(service.Clearance), lattice.Format(service.Holds.Join(service.Clearance)))
	}
	return service
}

func (r *reader) patterns(node *yaml.Node, what string) *Interface {
	patterns := []string{}
	r.list(node, what, func(pattern string, line int) {
		if r.pattern(pattern, line) {
			patterns = append(patterns, pattern)
		}
	})
	return NewInterface(patterns)
}

func (r *reader) subject(pair entry) {
	declared := &Subject{Pattern: pair.key.Value, Line: pair.key.Line}
	of := func(key string) string { return describe(key, "subject", declared.Pattern) }
	r.fields(pair.value, fmt.Sprintf("subject %q", declared.Pattern), keys{
		"level": func(value *yaml.Node) { declared.Level = r.label(value, of("level")) },
		"max":   func(value *yaml.Node) { declared.Max = r.label(value, of("max")) },
		"returns": func(value *yaml.Node) {
			if declared.HasReturns = true; r.resolve(value).Kind == yaml.MappingNode {
				declared.ReturnFields = r.params(value, of("returns"))
			} else {
				declared.Returns = r.label(value, of("returns"))
			}
		},
		"view": func(value *yaml.Node) { declared.View, declared.HasView = r.label(value, of("view")), true },
		"format": func(value *yaml.Node) {
			declared.Format, declared.HasFormat = r.format(value, of("format"), true), true
		},
		"returns_format": func(value *yaml.Node) {
			declared.ReturnsFormat, declared.HasReturnsFormat = r.format(value, of("returns_format"), true), true
		},
		"inside":         func(value *yaml.Node) { declared.Inside = r.inside(value, of("inside")) },
		"returns_inside": func(value *yaml.Node) { declared.ReturnsInside = r.inside(value, of("returns_inside")) },
		"params":         func(value *yaml.Node) { declared.Params = r.params(value, of("params")) },
		"to":             func(value *yaml.Node) { declared.To = r.knownService(value, of("to")) },
		"history":        func(value *yaml.Node) { declared.History = r.knownService(value, of("history")) },
		"sealed":         func(value *yaml.Node) { declared.Sealed = r.sealedFields(value, of("sealed")) },
		"returns_sealed": func(value *yaml.Node) { declared.ReturnsSealed = r.sealedFields(value, of("returns_sealed")) },
	})
	declared.Max = declared.Max.Join(JoinParams(declared.Sealed))
	if level, view := declared.Level, declared.View; declared.HasView && !level.IsUnknown() && !view.IsUnknown() && !level.FlowsTo(view) {
		r.fault(declared.Line, "subject %q has view %s, below its level %s, and nothing travels below that: write max: %[3]s in place of level",
			declared.Pattern, r.system.Lattice.Format(view), r.system.Lattice.Format(level))
	}
	switch {
	case !r.pattern(declared.Pattern, declared.Line):
	case subject.IsReserved(declared.Pattern):
		r.fault(declared.Line, "subject %q is reserved for Sluice or the server: declare the subjects that your messages are published on", declared.Pattern)
	default:
		r.system.Subjects = append(r.system.Subjects, declared)
	}
}

func (r *reader) knownService(node *yaml.Node, what string) string {
	name, ok := r.text(node, what)
	if !ok {
		return ""
	}
	if r.system.Service(name) != nil {
		return name
	}
	hint := "declare it under services"
	if len(r.faults) < maxSearchedFaults {
		hint = suggest.Hint(name, r.system.ServiceNames())
	}
	r.fault(node.Line, "unknown service %q in %s: %s", name, what, hint)
	return ""
}

// checkOneService finds subjects that two entries give to different services under one key.
func (r *reader) checkOneService(key, verb string, serviceOf func(*Subject) string) {
	var earlier subject.Index[*Subject]
	for _, entry := range r.system.Subjects {
		if serviceOf(entry) == "" {
			continue
		}
		var first *Subject
		for _, other := range earlier.AppendOverlaps(nil, entry.Pattern) {
			if serviceOf(other) != serviceOf(entry) && (first == nil || other.Line < first.Line) {
				first = other
			}
		}
		if first != nil {
			r.fault(entry.Line, "subject %q %s %q, but overlaps %q on line %d, which %s %q: a subject has one %s; narrow a pattern or remove one",
				entry.Pattern, verb, serviceOf(entry), first.Pattern, first.Line, verb, serviceOf(first), key)
		}
		earlier.Add(entry.Pattern, entry)
	}
}

func (r *reader) checkUnwrapped() {
	if len(r.faults) > 0 {
		return // safety cannot be judged from labels that did not parse
	}
	for _, service := range r.system.Services {
		if service.Wrapped {
			continue
		}
		if len(service.Releases) > 0 && service.Releases[0].Origin == "" {
			r.fault(service.Line, "service %q has releases and wrapped: false, but only a sidecar can make a view: remove one", service.Name)
		}
		if service.Account != "" {
			r.fault(service.Line, "service %q has an account and wrapped: false, but only a sidecar can take a high reply from another account: remove one", service.Name)
		}
		if safe, reason := r.system.Safe(service); !safe {
			r.fault(service.Line, "service %q cannot have wrapped: false, as it is unsafe: %s; give it a sidecar or narrow its interface", service.Name, reason)
		}
	}
}
