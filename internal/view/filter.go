package view

import (
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
)

// filter walks the body along the paths of one release or envelope, and adds the values that they reach to a
// grant.
type filter struct {
	*work
	grant *grant
	// entry is the grant's own release, or an envelope that goes with it.
	entry *entry
	// steps is a stack with a run of steps for each value that the walk is inside: those that have reached
	// the value, the most specific first. A method's argument "from" is where the run in hand starts.
	steps  []*step
	misfit string
}

// run adds what the paths reach to g. It returns why the entry does not apply, or "".
func (f *filter) run(w *work, g *grant, e *entry, paths *step) (misfit string) {
	f.work, f.grant, f.entry, f.misfit = w, g, e, ""
	f.steps = append(f.steps[:0], paths)
	g.values[0] = format.Keep
	f.children(0, 0, false)
	return f.misfit
}

// children selects what is inside container i, and reports whether any of that is in the view.
func (f *filter) children(i, from int, isTime bool) (hasAny bool) {
	tree, end := f.tree, len(f.steps)
	inArray := tree.Kind(i) == format.Array
	for child := i + 1; child < tree.End(i) && f.misfit == ""; child = tree.End(child) {
		isNamed := f.enter(child, from, inArray, isTime)
		// The walk follows paths exactly, but one that conceals also protects the other spellings of its field.
		if f.traits[child]&outranksSeal != 0 && !slices.ContainsFunc(f.steps[end:], (*step).conceals) {
			f.traits[child] |= isConcealed
			f.steps = f.steps[:end]
			f.enter(child, from, inArray, isTime)
		}
		if len(f.steps) > end {
			action := f.value(child, end, isNamed)
			f.grant.values[child], hasAny = max(f.grant.values[child], action), hasAny || action != format.Drop
			f.steps = f.steps[:end]
		}
	}
	return hasAny
}

// enter pushes the steps for value i. It reports false if that is a member whose key no path names.
func (f *filter) enter(i, from int, inArray, isTime bool) (isNamed bool) {
	if inArray {
		f.enterElement(i, from)
		return true
	}
	return f.enterMember(i, from, isTime)
}

// enterElement pushes the steps for an element of an array. They are the array's own, since a path passes
// through arrays.
func (f *filter) enterElement(i, from int) {
	if f.traits[i]&isLabelled != 0 {
		return
	}
	for _, at := range f.steps[from:] {
		// An element that another entry conceals is released only by a path without a wildcard.
		if f.traits[i]&isConcealed != 0 && at.shape != nil && !at.isLiteral {
			continue
		}
		f.steps = append(f.steps, at)
		// The path a.> releases the elements of the array a too, since they are below it.
		if at.rest != nil && at.rest != at && f.tree.Kind(i).IsScalar() && f.traits[i]&isConcealed == 0 {
			f.steps = append(f.steps, at.rest)
		}
	}
}

// enterMember pushes the steps for a member of an object, and reports whether a path names its key.
func (f *filter) enterMember(i, from int, isTime bool) (isNamed bool) {
	if f.traits[i]&isListedByUser != 0 { // the release has settled it, and this is an envelope's walk
		return false
	}
	key, end := f.tree.Key(i), len(f.steps)
	jsonName, isUnique := f.tree.JSONName(i)
	for _, at := range f.steps[from:end] {
		if next := find(at, key); next != nil {
			f.steps, isNamed = append(f.steps, next), true
		}
		if isUnique && jsonName != string(key) {
			if next := find(at, jsonName); next != nil {
				f.steps, isNamed = append(f.steps, next), true
			}
		}
		if at.one != nil {
			f.steps = append(f.steps, at.one)
		}
		if at.rest != nil {
			f.steps = append(f.steps, at.rest)
		}
		if isTime { // a path that ends at a protobuf time releases its seconds and nanos
			f.steps = append(f.steps, at)
		}
	}
	if len(f.steps) > end {
		f.applyProtections(i, end, isNamed)
	}
	return isNamed
}

// applyProtections removes from the stack the steps that may not reach member i, because it is protected and
// they do not name it.
func (f *filter) applyProtections(i, from int, isNamed bool) {
	isExcepted := f.isExcepted(i, f.grant)
	switch isProtected := isExcepted || f.traits[i]&(isLabelled|isConcealed) != 0; {
	case hasKeyAmong(f.tree, i, f.entry.Except):
		f.steps = f.steps[:from]
	case !isNamed && isProtected && f.traits[i]&isVerbatim != 0 && !f.entry.isUserWritten():
		// What a profile lists under verbatim goes whole or not at all. For example, a Moleculer
		// action whose definition had lost its "auth" would be open to anyone.
		f.misfit = f.entry.why("the framework needs %s, which is under except, is hidden, or is a declared field with a higher label; narrow the subject of the entry that says so", f.pathOf(i))
	case !isNamed && (isProtected || f.isDetectedKey(i)):
		f.steps = f.steps[:from]
	case !f.entry.isUserWritten() && f.traits[i]&isLabelled != 0:
		f.misfit = f.entry.why("the framework needs %s, which is a declared field with a higher label; remove that declaration, or release the field by name", f.pathOf(i))
	case !f.entry.isUserWritten() && isExcepted && !f.onlyConceals(from):
		f.misfit = f.entry.why("the framework needs %s, which is under except; list the fields in place of the wildcard, or release this one by name in another entry", f.pathOf(i))
	case isProtected: // only the paths that name the key go on
		f.steps = f.steps[:from+len(slices.DeleteFunc(f.steps[from:], func(s *step) bool { return !s.isNamed }))]
	}
}

// isDetectedKey reports whether the key of member i, which only a wildcard reaches, is text that is never released.
func (f *filter) isDetectedKey(i int) bool {
	return f.traits[i]&isVerbatim == 0 && f.rules.never.Match(f.tree.Key(i))
}

// onlyConceals reports whether the most specific path at a value ends there, and hides or blanks it.
func (f *filter) onlyConceals(from int) bool {
	return f.steps[from].conceals() && !f.steps[from].goesOn()
}

// value returns the action for value i, and selects what is inside it. IsNamed is false if only a wildcard matches its key.
func (f *filter) value(i, from int, isNamed bool) format.Action {
	// Ending is the most specific path that ends here, and decides. GoesOn says whether it, or a more specific
	// one, also leads further in. At is left just past it.
	ending, goesOn, at := (*step)(nil), false, from
	for ; at < len(f.steps) && ending == nil; at++ {
		if goesOn = goesOn || f.steps[at].goesOn(); f.steps[at].shape != nil {
			ending = f.steps[at]
		}
	}
	if ending != nil && ending.isLiteral && f.entry.isUserWritten() && (f.tree.Kind(i).IsScalar() || ending.shape.Conceals()) {
		f.traits[i] |= isListedByUser
	}
	switch kind := f.tree.Kind(i); {
	case kind == format.Opaque && ending != nil && ending.isLiteral && ending.shape.Conceals():
		return concealment(ending.shape) // its reader may need to know that it is there, as with an error
	case kind == format.Opaque:
		if f.unread == 0 && f.tree.Unread(i) != nil {
			f.unread = i
		}
		return format.Drop
	case kind == format.Null && ending == nil && isNamed:
		return format.Keep // keep a null that stands where the path expects an object
	case kind.IsScalar() || f.traits[i]&isClear != 0:
		return f.scalar(i, f.endingInWrapper(i, from, ending))
	case ending == nil || ending.shape.Kind == config.ShapeAny:
		goesOn = slices.ContainsFunc(f.steps[from:], (*step).goesOn)
	case ending.shape.Conceals() && !goesOn:
		return concealment(ending.shape)
	case kind == format.Object && !goesOn && !f.tree.IsTime(i):
		f.misfit = ending.misfit
		return format.Drop
	case kind == format.Object:
		f.steps = f.steps[:at] // a wildcard further out must not release what this path restricts
	}
	return f.container(i, from, isNamed, ending != nil, goesOn)
}

// container returns the action for object or array i, and selects what is inside it.
// EndsHere and goesOn say whether a path ends at it, and whether one leads further in.
func (f *filter) container(i, from int, isNamed, endsHere, goesOn bool) format.Action {
	kind, isTime := f.tree.Kind(i), f.tree.IsTime(i)
	if kind == format.Object && !goesOn && !isTime {
		return format.Drop
	}
	// A key that only a wildcard matched may be data itself. So keep such a container only if something in it
	// is released.
	isListed := isNamed || endsHere && (kind == format.Array || isTime) || slices.ContainsFunc(f.steps[from:], func(s *step) bool { return s.rest != nil })
	if f.children(i, from, isTime) || isListed {
		return format.Keep
	}
	return format.Drop
}

// endingInWrapper lets a path go on into a protobuf wrapper, whose scalar the .proto file calls "value".
func (f *filter) endingInWrapper(i, from int, ending *step) *step {
	if !f.tree.IsWrapper(i) {
		return ending
	}
	for _, at := range f.steps[from:] {
		if inner := find(at, "value"); inner != nil && inner.shape != nil {
			return inner
		}
		if at == ending {
			return ending
		}
		for _, inner := range [...]*step{at.one, at.rest} {
			if inner != nil && inner.shape != nil && f.traits[i]&(isLabelled|isConcealed) == 0 {
				return inner
			}
		}
	}
	return nil
}

// scalar returns the action for value i, which is released as one piece by the path that ends at it, if any.
func (f *filter) scalar(i int, ending *step) format.Action {
	kind := f.tree.Kind(i)
	switch {
	case ending == nil:
		return format.Drop
	case ending.shape.Conceals() && kind != format.Null: // null stays null, or a reply with "error": null would look like a failure
		return concealment(ending.shape)
	case f.traits[i]&isInConcealed != 0 && !f.entry.isUserWritten() && kind != format.Null:
		f.misfit = f.entry.why(neededButConcealed, f.pathOf(i))
		return format.Drop
	case f.traits[i]&isClear != 0: // sealed whatever its shape, as the outcome of that check would reveal something of it
		return format.Replace
	case f.traits[i]&needsNoSeal != 0:
		return format.Keep
	case !fits(ending.shape, f.tree, i):
		f.misfit = ending.misfit
		return format.Drop
	case isTextual(kind) && f.traits[i]&isVerbatim == 0 && f.rules.never.Match(f.tree.Text(i)):
		// Even if the user lists the value, an envelope that needs it must not go out with it replaced.
		if f.traits[i] = f.traits[i]&^isListedByUser | isDetected; f.entry.isEnvelope && ending.isLiteral {
			f.misfit = f.entry.why("the framework needs %s, which matches never_release; if that is harmless, list it under verbatim", f.pathOf(i))
		}
		return format.Hide
	}
	return format.Keep
}
