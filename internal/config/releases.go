package config

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
)

// releases reads a list of releases. A single one counts as a list of one.
func (r *reader) releases(node *yaml.Node, what string) (releases []*Release) {
	items := []*yaml.Node{r.resolve(node)}
	if items[0].Kind == yaml.SequenceNode {
		items = items[0].Content
	} else if isEmpty(items[0]) {
		r.fault(node.Line, "%s has no value: write [] for an empty list, or remove it", what)
		return nil
	}
	for _, item := range items {
		releases = append(releases, r.release(item, "an entry in "+what))
	}
	return releases
}

func (r *reader) release(node *yaml.Node, what string) *Release {
	release := &Release{Line: node.Line}
	of := func(key string) string { return key + " of " + what }
	before := len(r.faults)
	r.fields(node, what, keys{
		"subject":  func(value *yaml.Node) { release.Subjects = r.releasedPatterns(value, of("subject")) },
		"replies":  func(value *yaml.Node) { release.Replies = r.releasedPatterns(value, of("replies")) },
		"to":       func(value *yaml.Node) { release.To = r.label(value, of("to")) },
		"fields":   func(value *yaml.Node) { release.Fields = r.releasedFields(value, of("fields"), r.releasedPath) },
		"headers":  func(value *yaml.Node) { release.Headers = r.releasedFields(value, of("headers"), r.headerName) },
		"when":     func(value *yaml.Node) { release.When = r.conditions(value, of("when")) },
		"except":   func(value *yaml.Node) { release.Except = r.exceptions(value, of("except")) },
		"strict":   func(value *yaml.Node) { release.Strict = r.boolean(value, of("strict")) },
		"verbatim": func(value *yaml.Node) { r.verbatim(release, value, of("verbatim")) },
		"body":     func(value *yaml.Node) { release.Body = new(r.shape(value, of("body"))) },
	})
	switch {
	case len(r.faults) > before:
	case len(release.Subjects)+len(release.Replies) == 0:
		r.fault(release.Line, "%s names no message: add subject for what the service publishes, or replies for what it answers", what)
	case release.Body != nil && len(release.Fields)+len(release.When)+len(release.Except) > 0:
		r.fault(release.Line, "%s has body along with fields, when or except: body is for a message that has no fields, so write two entries", what)
	}
	for _, field := range slices.Concat(release.Fields, release.When) {
		for _, name := range release.Except {
			if format.ParsePath(field.Path).Names([]byte(name)) {
				r.fault(release.Line, "%s both lists %q and has %q under except: remove one", what, field.Path, name)
			}
		}
	}
	return release
}

func (r *reader) verbatim(release *Release, node *yaml.Node, what string) {
	r.list(node, what, func(path string, line int) {
		if name, isHeader := cutHeaderName(path); isHeader {
			r.headerName(name, line, what)
			release.VerbatimHeaders = append(release.VerbatimHeaders, name)
		} else {
			r.releasedPath(path, line, what)
			release.Verbatim = append(release.Verbatim, path)
		}
	})
}

func (r *reader) releasedPatterns(node *yaml.Node, what string) (patterns []string) {
	r.list(node, what, func(pattern string, line int) {
		switch {
		case !r.pattern(pattern, line):
		case subject.IsReserved(pattern):
			r.fault(line, "subject %q in %s is reserved for Sluice or the server: name the subject that your messages are published on", pattern, what)
		default:
			patterns = append(patterns, pattern)
		}
	})
	return patterns
}

// releasedFields reads a list of names, or a mapping from name to shape. Check reports a bad name.
func (r *reader) releasedFields(node *yaml.Node, what string, check func(name string, line int, what string)) (fields []Field) {
	if r.resolve(node).Kind != yaml.MappingNode {
		r.list(node, what, func(name string, line int) {
			check(name, line, what)
			fields = append(fields, Field{Path: name})
		})
		return fields
	}
	for _, pair := range r.entries(node, what) {
		name := pair.key.Value
		check(name, pair.key.Line, what)
		fields = append(fields, Field{name, r.shape(pair.value, fmt.Sprintf("%q in %s", name, what))})
	}
	return fields
}

func (r *reader) releasedPath(path string, line int, what string) {
	parsed := r.path(path, line, what)
	for i, step := range parsed.Keys {
		switch key := step.Text; {
		case step.IsQuoted:
			continue
		case key == "" || key != strings.TrimSpace(key) || strings.ContainsFunc(key, IsInvisible):
			r.fault(line, "%+q in %s is not a valid path: write keys joined by dots, such as address.city", path, what)
		case strings.Contains(key, ","):
			r.fault(line, "path %q in %s has a comma: write a list in brackets, as in [id, name]", path, what)
		case key == ">" && i < len(parsed.Keys)-1:
			r.fault(line, "path %q in %s goes on after '>', which stands for everything below: write '*' for one key", path, what)
		case len(key) > 1 && strings.ContainsAny(key, "*>"):
			r.fault(line, "path %q in %s has a wildcard inside a key: '*' stands for one whole key, and a final '>' for everything below", path, what)
		case strings.HasSuffix(key, "]"):
			r.fault(line, "path %q in %s has an index: a path passes through arrays, so write items.sku for the sku of each item", path, what)
		default:
			continue
		}
		return
	}
}

func (r *reader) headerName(name string, line int, what string) {
	switch {
	case name == "" || strings.ContainsFunc(name, func(c rune) bool { return c <= ' ' || c > '~' || strings.ContainsRune(":,*>", c) }):
		r.fault(line, "%+q in %s is not a header's name: list each in full, as in [traceparent, Content-Type]", name, what)
	case strings.HasPrefix(strings.ToLower(name), "sluice-"):
		r.fault(line, "header %q in %s is Sluice's own, and a view gets its own label: remove it", name, what)
	}
}

func (r *reader) conditions(node *yaml.Node, what string) (fields []Field) {
	for _, pair := range r.entries(node, what) {
		path := pair.key.Value
		if r.releasedPath(path, pair.key.Line, what); format.ParsePath(path).HasWildcard() {
			r.fault(pair.key.Line, "path %q in %s has a wildcard: name one field", path, what)
		}
		fields = append(fields, Field{path, r.values(pair.value, fmt.Sprintf("%q in %s", path, what))})
	}
	return fields
}

func (r *reader) exceptions(node *yaml.Node, what string) (names []string) {
	r.list(node, what, func(name string, line int) {
		if name == "" || name != strings.TrimSpace(name) || strings.ContainsAny(name, ".*>,") || strings.ContainsFunc(name, IsInvisible) {
			r.fault(line, "%+q in %s is not the name of one key: list plain names, as in [email, password], which are left out at any depth", name, what)
		}
		names = append(names, name)
	})
	return names
}

// checkReleases finds a view that would travel below its subject's level.
func (r *reader) checkReleases() {
	for _, service := range r.system.Services {
		for _, release := range service.Releases {
			for _, pattern := range release.Subjects {
				level := r.system.Floor(pattern).Level
				if release.Origin != "" || level.IsUnknown() || release.To.IsUnknown() || level.FlowsTo(release.To) {
					continue
				}
				lattice := r.system.Lattice
				r.fault(release.Line, "service %q releases %s to %s, below the subject's level %s: give the subject max: %[4]s in place of level, or raise the release's to",
					service.Name, pattern, lattice.Format(release.To), lattice.Format(level))
			}
		}
	}
}
