package view

import (
	"bytes"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
)

// filter marks what one entry releases of a body. All that it does not reach stays dropped.
type filter struct {
	tree  *format.Tree
	entry *entry
	never detect.Set
	marks []format.Action
	// labelled is empty, or has Drop for each value that its subject labels above the view.
	labelled []format.Action
	// steps is a stack. The steps that have reached a value are ordered with the most specific first.
	steps  []*step
	misfit string
}

// run returns why the entry does not apply, or "".
func (f *filter) run(e *entry) (misfit string) {
	f.entry, f.misfit = e, ""
	f.marks = slices.Grow(f.marks[:0], f.tree.Len())[:f.tree.Len()]
	clear(f.marks)
	f.steps = append(f.steps[:0], e.root)
	f.marks[0] = format.Keep
	f.children(0, 0, false)
	return f.misfit
}

// children marks what is inside container i, which the steps from the given one
// on have reached. It reports whether any of that is in the view.
func (f *filter) children(i, from int, isBox bool) (hasAny bool) {
	tree, end := f.tree, len(f.steps)
	inArray := tree.Kind(i) == format.Array
	for child := i + 1; child < tree.End(i) && f.misfit == ""; child = tree.End(child) {
		isNamed := true
		if inArray {
			f.enterElement(child, from)
		} else {
			isNamed = f.enterMember(child, from, isBox)
		}
		if len(f.steps) > end {
			f.marks[child] = f.value(child, end, isNamed)
			hasAny = hasAny || f.marks[child] != format.Drop
			f.steps = f.steps[:end]
		}
	}
	return hasAny
}

func (f *filter) isLabelled(i int) bool { return len(f.labelled) > 0 && f.labelled[i] == format.Drop }

// enterElement pushes the steps for an element: those of its array, as a path passes through.
func (f *filter) enterElement(i, from int) {
	if f.isLabelled(i) {
		return
	}
	for _, at := range f.steps[from:] {
		f.steps = append(f.steps, at)
		// The elements of a are below it, so a.> has them.
		if at.rest != nil && at.rest != at && f.tree.Kind(i).IsScalar() {
			f.steps = append(f.steps, at.rest)
		}
	}
}

// enterMember pushes the steps for a member of an object, and reports whether a path names its key.
func (f *filter) enterMember(i, from int, isBox bool) (isNamed bool) {
	key, otherKey, end := f.tree.Key(i), jsonName(f.tree, i), len(f.steps)
	// A wildcard does not overrule the subject's own label for a field.
	wildcards := !f.isLabelled(i)
	for _, at := range f.steps[from:end] {
		if next := find(at, key); next != nil {
			f.steps, isNamed = append(f.steps, next), true
		}
		if otherKey != "" && otherKey != string(key) {
			if next := find(at, otherKey); next != nil {
				f.steps, isNamed = append(f.steps, next), true
			}
		}
		if wildcards && at.one != nil {
			f.steps = append(f.steps, at.one)
		}
		if wildcards && at.rest != nil {
			f.steps = append(f.steps, at.rest)
		}
		if wildcards && isBox && at.shape != nil && at.rest != at {
			f.steps = append(f.steps, at)
		}
	}
	if len(f.steps) > end && (f.isExcepted(key, otherKey) || !isNamed && f.never.Match(key)) {
		f.steps = f.steps[:end]
	}
	return isNamed
}

// isExcepted errs towards leaving out: it ignores case, and looks at each part of a dotted key.
func (f *filter) isExcepted(key []byte, otherKey string) bool {
	for _, name := range f.entry.Except {
		if otherKey != "" && bytes.EqualFold([]byte(otherKey), []byte(name)) {
			return true
		}
		for rest, more := key, true; more; {
			var part []byte
			if part, rest, more = bytes.Cut(rest, []byte(".")); bytes.EqualFold(part, []byte(name)) {
				return true
			}
		}
	}
	return false
}

// value returns the mark for value i, which the steps from the given one on have reached.
func (f *filter) value(i, from int, isNamed bool) format.Action {
	// The most specific path that ends here decides, unless a more specific one goes on.
	ending, goesOn, at := (*step)(nil), false, from
	for ; at < len(f.steps) && ending == nil; at++ {
		if goesOn = goesOn || f.steps[at].goesOn(); f.steps[at].shape != nil {
			ending = f.steps[at]
		}
	}
	kind := f.tree.Kind(i)
	switch {
	case kind == format.Opaque:
		return format.Drop
	case kind == format.Null && ending == nil && isNamed:
		return format.Keep // in place of an object on the way
	case kind.IsScalar():
		return f.scalar(i, ending)
	case ending == nil || ending.shape.Kind == config.ShapeAny:
		goesOn = slices.ContainsFunc(f.steps[from:], (*step).goesOn)
	case ending.shape.Kind == config.ShapeHidden && !goesOn:
		return format.Hide
	case kind == format.Object && !goesOn && !f.tree.IsTime(i):
		f.misfit = ending.misfit
		return format.Drop
	case ending.shape.Kind == config.ShapeHidden || kind == format.Object:
		f.steps = f.steps[:at] // a wildcard further out must not release what this path restricts
	}
	isBox := ending != nil && f.tree.IsTime(i)
	if kind == format.Object && !goesOn && !isBox {
		return format.Drop
	}
	// Under a wildcard the key is data too, and goes only along with something that was listed.
	isListed := isNamed || ending != nil && (kind == format.Array || isBox) || slices.ContainsFunc(f.steps[from:], func(s *step) bool { return s.rest != nil })
	if f.children(i, from, isBox) || isListed {
		return format.Keep
	}
	return format.Drop
}

func (f *filter) scalar(i int, ending *step) format.Action {
	kind := f.tree.Kind(i)
	switch {
	case ending == nil:
		return format.Drop
	case ending.shape.Kind == config.ShapeHidden && kind != format.Null: // or no error would look like one
		return format.Hide
	case !fits(ending.shape, f.tree, i):
		f.misfit = ending.misfit
		return format.Drop
	case (kind == format.Text || kind == format.Bytes) && f.never.Match(f.tree.Text(i)):
		return format.Hide
	}
	return format.Keep
}
