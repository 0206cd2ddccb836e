package view

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/seal"
)

// sealer holds the sealed text of one message. Each value is sealed once, for all the views that hold it.
type sealer struct {
	// replacements is empty, or has an entry for each sealed value. Its Text is nil until it is needed.
	replacements []format.Replacement
	text         []byte
}

func (s *sealer) reset() { s.replacements, s.text = s.replacements[:0], s.text[:0] }

func searchSealed(values []sealedValue, node int) (at int, found bool) {
	return slices.BinarySearchFunc(values, node, func(value sealedValue, node int) int { return cmp.Compare(value.node, node) })
}

// selectSealed adds to a grant the values at sealed paths that its release does not list, and the containers
// around them.
func (w *work) selectSealed(g *grant) {
	var walk outranking
	for _, value := range w.declared.sealed {
		if value.isPassedOn || g.values[value.node] != format.Drop || w.outranksSealing(value.node, g, &walk) || !w.showsWayTo(value, g) {
			continue
		}
		if g.values[value.node] = format.Keep; value.trait == isClear {
			g.values[value.node] = format.Replace
		}
		for i := w.parent(value.node); i != 0; i = w.parent(i) {
			g.values[i] = format.Keep
		}
	}
}

// keepNothingClear is the last step in selecting a view. It seals any value at a sealed path that is still
// kept in clear, whichever source kept it.
func (w *work) keepNothingClear(s *selection) {
	for i := range w.headers.all {
		if s.headers[i] == format.Keep && w.headers.all[i].isClear() {
			s.headers[i] = format.Replace
		}
	}
	if !s.editsValues() {
		return
	}
	for _, value := range w.declared.sealed {
		if value.trait == isClear && s.values[value.node] == format.Keep {
			s.values[value.node] = format.Replace
		}
	}
}

// outranking is the progress of [work.outranksSealing] through the body, so that it looks at no key twice,
// however many values lie under it.
type outranking struct {
	// seen is the last value that was looked at or skipped. until is the end of the last value that is
	// excepted, hidden or blanked.
	seen, until int
}

// outranksSealing reports whether the user excepts, hides or blanks a value at a sealed path, or a container
// around it. The value is then left out instead of sealed. G is nil for the remainder. The values of one walk
// must come in the body's order.
func (w *work) outranksSealing(node int, g *grant, walk *outranking) bool {
	for len(w.grants) > 0 && walk.seen < node && walk.until <= node {
		i := walk.seen + 1
		if w.tree.End(i) <= node { // it is not on the way
			walk.seen = w.tree.End(i) - 1
			continue
		}
		isShown := g != nil && g.values[i] == format.Keep
		if walk.seen = i; !isShown && (w.traits[i]&(outranksSeal|isLabelled) != 0 || w.isExcepted(i, g)) {
			walk.until = w.tree.End(i)
		}
	}
	return node < walk.until
}

// showsWayTo reports whether each key on the way to a sealed value may be shown: its path spells the key out,
// or the grant keeps it anyway. A key under a wildcard may be data, which sealing the value would not hide.
func (w *work) showsWayTo(value sealedValue, g *grant) bool {
	for i := value.node; i != 0; i = w.parent(i) {
		jsonName, _ := w.tree.JSONName(i)
		isSpelledOut := w.tree.Kind(w.parent(i)) == format.Array || value.field.Path.Names(w.tree.Key(i)) ||
			jsonName != "" && value.field.Path.Names([]byte(jsonName))
		if !isSpelledOut && g.values[i] != format.Keep {
			return false
		}
	}
	return true
}

// parent returns the container of value i.
func (w *work) parent(i int) int {
	if len(w.parents) == 0 {
		w.parents = zeroed(w.parents, w.tree.Len())
		for container := range w.tree.Len() {
			for child := container + 1; child < w.tree.End(container); child = w.tree.End(child) {
				w.parents[child] = int32(container)
			}
		}
	}
	return int(w.parents[i])
}

// seal makes the sealed text that a selection needs. It returns why that cannot be done, or "".
func (w *work) seal(s *selection) (whyNot string) {
	for i := range w.headers.all {
		if line := &w.headers.all[i]; s.headers[i] == format.Replace && line.sealedText == nil {
			var err error
			if line.sealedText, err = w.sealText(line.field, format.Text, line.value); err != nil {
				if whyNot = w.cannotSeal("the header "+line.field.Header, line.field, err); !w.IsStored {
					return whyNot
				}
				s.headers[i] = format.Drop
			}
		}
	}
	if !s.editsValues() {
		return ""
	}
	if len(w.sealer.replacements) == 0 {
		for _, value := range w.declared.sealed {
			w.sealer.replacements = append(w.sealer.replacements, format.Replacement{Node: value.node, Kind: format.Text})
		}
	}
	for i, value := range w.declared.sealed {
		if with := &w.sealer.replacements[i]; s.values[value.node] == format.Replace && with.Text == nil {
			var err error
			if with.Text, err = w.sealValue(value); err == nil {
				continue
			}
			if whyNot == "" { // naming a field takes a walk, and there may be thousands
				whyNot = w.cannotSeal(w.pathOf(value.node), value.field, err)
			}
			if !w.IsStored {
				return whyNot
			}
			clear(s.values[value.node:w.tree.End(value.node)])
		}
	}
	return ""
}

var (
	errTwoSecrets = errors.New("it is declared for two secrets: keep one")
	errDamaged    = errors.New("it starts like sealed text, but has been cut short or changed: see that this service and its database keep the text whole")
	errNoPlace    = errors.New("its type cannot hold text: make it a string or bytes, or leave it out with except")
	errNoScalar   = errors.New("it is an object or a boolean: seal the fields inside it, or leave it out with except")
)

func (w *work) sealValue(value sealedValue) ([]byte, error) {
	switch kind := w.tree.Kind(value.node); {
	case value.rival != nil:
		return nil, errTwoSecrets
	case !isTextual(kind) && kind != format.Number:
		return nil, errNoScalar
	case !w.tree.CanReplace(value.node, format.Replacement{Kind: format.Text, Text: []byte(seal.Prefix)}):
		return nil, errNoPlace
	}
	return w.sealText(value.field, w.tree.Kind(value.node), w.tree.Text(value.node))
}

func (w *work) sealText(field *config.Param, kind format.Kind, value []byte) ([]byte, error) {
	start := len(w.sealer.text)
	text, err := w.Keys.Seal(w.sealer.text, &field.Secret.Secret, kind, value)
	if errors.Is(err, seal.ErrNoKey) && seal.HasPrefix(value) {
		return nil, errDamaged
	}
	if err != nil {
		return nil, err
	}
	w.sealer.text, w.Sealed = text, append(w.Sealed, field.Secret)
	return text[start:], nil
}

// cannotSeal notes and returns why a value has no sealed text.
func (w *work) cannotSeal(what string, field *config.Param, err error) string {
	cause := err.Error()
	if errors.Is(err, seal.ErrNoKey) {
		cause = "this service is not cleared for that secret, and so has no key for it"
	}
	why := fmt.Sprintf("%s cannot be sealed as %s: %s", what, field.Secret.Name, cause)
	w.explain(why, false)
	return why
}
