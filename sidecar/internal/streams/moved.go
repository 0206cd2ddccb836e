package streams

import (
	"context"
	"slices"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// Moved tells which subjects of a stream hold data that came from other subjects.
// A message without a stamp has only its subject to go by, so it needs this.
type Moved struct{ storedPatterns []storedPattern }

// Moved looks a stream up. Domain may be empty.
func (g *Gate) Moved(ctx context.Context, request Request, stream, domain string) (Moved, error) {
	p := &planner{Request: request, ctx: ctx, gate: g, stream: stream}
	var moved Moved
	if !isName(stream) {
		return moved, nil
	}
	for _, p.Prefix = range g.homes(stream, domain) {
		all, err := p.storedPatterns()
		if err != nil && !IsMissing(err) {
			return moved, err
		}
		moved.storedPatterns = append(moved.storedPatterns, slices.DeleteFunc(all, func(h storedPattern) bool { return h.implied.IsLowest() && !h.reserved })...)
	}
	return moved, nil
}

// Label returns what data stored under name is taken to be, by where it came from. It is Unknown for reserved data.
func (m Moved) Label(name []byte) (label labels.Label) {
	for _, h := range m.storedPatterns {
		switch {
		case !subject.Matches(h.pattern, name):
		case h.reserved:
			return labels.Unknown()
		default:
			label = label.Join(h.implied)
		}
	}
	return label
}
