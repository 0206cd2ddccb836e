package streams

import (
	"cmp"
	"slices"
	"strings"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// maxLookUps bounds the streams that one request follows through mirrors and sources.
const maxLookUps = 1024

// storedPattern is a subject pattern that a stream may store messages under, with their labels.
type storedPattern struct {
	pattern string
	// carried is the highest label of data that was moved here from other subjects. implied is the label that
	// such data is taken to have if it has no stamp, going by the subjects that it came from.
	carried, implied labels.Label
	// viewed is the clearance that it takes to read the moved data. It is below carried if the original
	// subjects promised views.
	viewed labels.Label
	// reserved is set for Sluice's or the server's own data.
	reserved bool
}

var anything = storedPattern{pattern: ">"}

// tracer works out what a stream may hold, by following its mirror, sources and transforms.
type tracer struct {
	*planner
	// proposed is set for a configuration that the service asks for, whose moves
	// are then to be checked. An origin can be replaced later by one with other
	// subjects, so such a check assumes that it holds anything.
	proposed bool
	// path lists the streams being traced, since sources may form a cycle.
	path []string
}

// storedPatterns returns what the planner's stream holds, as it is on the server.
func (p *planner) storedPatterns() ([]storedPattern, error) {
	config, err := p.streamConfig(p.Prefix, p.stream)
	if err != nil {
		return nil, err
	}
	return tracer{planner: p}.stored(p.Prefix, config)
}

func (t tracer) stored(prefix string, config *server.StreamConfig) ([]storedPattern, error) {
	t.path = append(slices.Clip(t.path), prefix+" "+config.Name)
	var arriving []storedPattern
	for _, pattern := range subjectsOf(config) {
		arriving = append(arriving, t.captured(pattern)...)
	}
	for _, source := range sourcesOf(config) {
		copied, err := t.copied(prefix, source)
		if err != nil {
			return nil, err
		}
		arriving = append(arriving, copied...)
	}
	if config.Name == futuresStream {
		arriving = append(arriving, storedPattern{pattern: ">", reserved: true})
	}
	transform := config.SubjectTransform
	if transform == nil {
		return distinct(arriving), nil
	}
	moved, err := t.move(arriving, *transform)
	unmoved := slices.DeleteFunc(arriving, func(h storedPattern) bool { return subject.Covers(cmp.Or(transform.Source, ">"), h.pattern) })
	return distinct(append(unmoved, moved...)), err
}

// distinct removes duplicates, which a chain of mirrors and sources would otherwise multiply.
func distinct(all []storedPattern) []storedPattern {
	seen := make(map[storedPattern]bool, len(all))
	return slices.DeleteFunc(all, func(h storedPattern) bool {
		repeated := seen[h]
		seen[h] = true
		return repeated
	})
}

// subjectsOf applies the server's default: a stream with no input captures its own name.
func subjectsOf(config *server.StreamConfig) []string {
	if len(config.Subjects) == 0 && len(sourcesOf(config)) == 0 {
		return []string{config.Name}
	}
	return config.Subjects
}

func sourcesOf(config *server.StreamConfig) []*server.StreamSource {
	all := append(slices.Clone(config.Sources), config.Mirror)
	return slices.DeleteFunc(all, func(s *server.StreamSource) bool { return s == nil })
}

// captured returns what a stream stores by listening on pattern. The parts of a wide pattern that are
// reserved are listed separately, so that a filter can leave them out.
func (p *planner) captured(pattern string) []storedPattern {
	if strings.HasPrefix(pattern, EventPrefix) {
		return []storedPattern{p.top(pattern)}
	}
	all := []storedPattern{{pattern: pattern}}
	for _, common := range p.reservedIn(pattern) {
		all = append(all, storedPattern{pattern: common, reserved: true})
	}
	return all
}

func (p *planner) top(pattern string) storedPattern {
	return storedPattern{pattern: pattern, carried: p.System.Lattice.Top(), implied: p.System.Lattice.Top(), viewed: p.System.Lattice.Top()}
}

var reservedPatterns = subject.ReservedPatterns()

// reservedIn returns the parts of pattern that belong to Sluice or to the server.
func (p *planner) reservedIn(pattern string) (parts []string) {
	reserved := slices.Clip(reservedPatterns)
	for _, prefix := range p.System.APIPrefixes {
		reserved = append(reserved, prefix+".>")
	}
	for _, other := range reserved {
		if common, ok := subject.Intersect(pattern, other); ok {
			parts = append(parts, common)
		}
	}
	return parts
}

func (p *planner) touchesReserved(pattern string) bool { return len(p.reservedIn(pattern)) > 0 }

// copied returns what a mirror or source brings in.
func (t tracer) copied(prefix string, source *server.StreamSource) ([]storedPattern, error) {
	origin, err := t.origin(prefix, source)
	if err != nil {
		return nil, err
	}
	if t.proposed {
		origin = append(origin, anything)
	}
	origin = narrow(origin, source.FilterSubject)
	if len(source.SubjectTransforms) == 0 {
		return origin, nil
	}
	var all []storedPattern
	for _, transform := range source.SubjectTransforms {
		moved, err := t.move(origin, transform)
		if err != nil {
			return nil, err
		}
		all = append(all, moved...)
	}
	return all, nil
}

// origin returns what the stream behind a mirror or source holds. One that is
// gone or out of reach may have held anything.
func (t tracer) origin(prefix string, source *server.StreamSource) ([]storedPattern, error) {
	if source.External != nil {
		prefix = cmp.Or(source.External.ApiPrefix, prefix)
	}
	switch t.lookUps++; {
	case source.Name == futuresStream:
		return []storedPattern{{pattern: ">", reserved: true}}, nil
	case slices.Contains(t.path, prefix+" "+source.Name):
		return t.cycle(prefix, source.Name)
	case t.lookUps > maxLookUps:
		return []storedPattern{t.top(">")}, nil
	case !t.isAPIPrefix(prefix) || !isName(source.Name):
		return []storedPattern{anything}, nil
	}
	lookUp := t.streamConfig
	if t.Fresh {
		lookUp = t.streamIfAny // a stream may well be set up before its origin
	}
	config, err := lookUp(prefix, source.Name)
	if IsMissing(err) {
		return []storedPattern{anything}, nil
	}
	if err != nil {
		return nil, err
	}
	return tracer{planner: t.planner, path: t.path}.stored(prefix, config)
}

// cycle handles a source that leads back to a stream which is already being traced. It returns only what that
// stream captures itself, which the transforms on the way may then move again.
func (t tracer) cycle(prefix, stream string) ([]storedPattern, error) {
	config, err := t.streamConfig(prefix, stream)
	if IsMissing(err) {
		return []storedPattern{anything}, nil
	}
	if err != nil {
		return nil, err
	}
	own := *config
	own.Mirror, own.Sources = nil, nil
	return tracer{planner: t.planner}.stored(prefix, &own)
}

func (p *planner) isAPIPrefix(prefix string) bool {
	found, rest, ok := Split(prefix+".x", p.System.APIPrefixes)
	return ok && found == prefix && rest == "x" && subject.Check(prefix) == nil
}

// narrow returns the part of all that a filter admits. An empty filter admits everything.
func narrow(all []storedPattern, filter string) (admitted []storedPattern) {
	for _, h := range all {
		if common, ok := subject.Intersect(h.pattern, cmp.Or(filter, ">")); ok {
			h.pattern = common
			admitted = append(admitted, h)
		}
	}
	return admitted
}

// requireRead adds the checks for a read with the given filters, or of everything.
// A view is enough for that, where the subject promises one.
func (p *planner) requireRead(all []storedPattern, filters ...string) error {
	return p.require(all, filters, func(h storedPattern) labels.Label { return p.System.Reach(h.pattern).Readable.Join(h.viewed) })
}

// requireWhole is like requireRead, but a view is not enough. It is for requests that make the server copy or
// change whole messages.
func (p *planner) requireWhole(all []storedPattern, filters ...string) error {
	return p.require(all, filters, func(h storedPattern) labels.Label { return p.System.Reach(h.pattern).Ceiling.Join(h.carried) })
}

func (p *planner) require(all []storedPattern, filters []string, labelOf func(storedPattern) labels.Label) error {
	if len(filters) == 0 {
		filters = []string{">"}
	}
	for _, filter := range filters {
		if subject.Check(filter) != nil {
			filter = ">" // there is no telling what the server makes of it
		}
		admitted := narrow(all, filter)
		if len(admitted) == 0 {
			// The stream may still hold messages from when it had other subjects.
			admitted = []storedPattern{{pattern: filter, reserved: subject.IsReserved(filter)}}
		}
		for _, h := range admitted {
			if h.reserved {
				return errFutures
			}
			label := labelOf(h)
			p.Ceiling = p.Ceiling.Join(label)
			p.Checks = append(p.Checks, AccessCheck{Subject: h.pattern, Label: label, Unlisted: !p.Service.Subscribes.Covers(h.pattern)})
		}
	}
	return nil
}

// requireAll adds the checks for changing a stream: clearance for all of it.
func (p *planner) requireAll(all []storedPattern) error {
	first, ceiling := len(p.Checks), p.Ceiling
	err := p.requireWhole(all)
	for i := range p.Checks[first:] {
		check := &p.Checks[first+i]
		check.Unlisted = check.Unlisted && !p.Service.Publishes.Covers(check.Subject)
	}
	p.Ceiling = ceiling // nothing is read
	return err
}
