package judge

import (
	"bytes"
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Claims is the labels that a service gives a message in its Sluice-* headers. Repeated headers are joined,
// and one that cannot be read is Unknown, so no header can lower another.
type Claims struct {
	HasLevel, HasContext bool
	// Whole is the join of the level, the context and every field.
	Whole   labels.Label
	Context labels.Label
	// Bounded is the context that the subject's level or max must cover. It differs from Context if the service gave
	// none: Bounded is then the lowest label, and Context is Whole.
	Bounded labels.Label
	// Params is the labels of single fields, in canonical form.
	Params string
}

var noClaims = &Claims{}

// Claims reads the Sluice-* header lines of a message from the service.
func (j *Judge) Claims(own []byte) *Claims {
	if len(own) == 0 {
		return noClaims
	}
	return j.claims.get(own, j.parseClaims)
}

func (j *Judge) parseClaims(own []byte) *Claims {
	c := &Claims{}
	var level labels.Label
	var params []string
	for name, value := range wire.Fields(own) {
		label, _ := j.Lattice.Parse(string(value)) // Unknown on error
		switch {
		case bytes.EqualFold(name, []byte(wire.LevelHeader)):
			c.HasLevel, level = true, level.Join(label)
		case bytes.EqualFold(name, []byte(wire.ContextHeader)):
			c.HasContext, c.Context = true, c.Context.Join(label)
		case bytes.EqualFold(name, []byte(wire.ParamsHeader)):
			params = append(params, string(value))
		}
	}
	var inFields labels.Label
	c.Params, inFields = j.Params(strings.Join(params, ";"), labels.Label{})
	c.Whole = level.Join(c.Context).Join(inFields)
	if c.Params != "" && !level.FlowsTo(c.Context.Join(inFields)) {
		// No listed field explains the level, so the high data must be outside them.
		c.HasContext, c.Context = true, c.Context.Join(level)
	}
	if c.Bounded = c.Context; !c.HasContext {
		c.Context = c.Whole
	}
	return c
}

// Params returns "a=high; b=low" in canonical form, with floor joined to each
// label, and the join of those.
func (j *Judge) Params(text string, floor labels.Label) (canonical string, all labels.Label) {
	byName := map[string]labels.Label{}
	for item := range strings.SplitSeq(text, ";") {
		if strings.TrimSpace(item) == "" {
			continue
		}
		name, value, _ := strings.Cut(item, "=")
		label, err := j.Lattice.Parse(value)
		if name = strings.TrimSpace(name); err != nil || !config.IsFieldName(name) {
			return "", labels.Unknown()
		}
		label = label.Join(floor)
		byName[name], all = byName[name].Join(label), all.Join(label)
	}
	items := slices.Sorted(maps.Keys(byName))
	for i, name := range items {
		items[i] += "=" + j.Lattice.Format(byName[name])
	}
	return strings.Join(items, ";"), all
}
