package flow

import (
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/labels"
)

// Context holds the label of the program counter: what an observer could learn from the mere fact that this
// code is running. It belongs to one goroutine, and comes from [Service.Begin] or as the argument of a
// [Handler].
//
// An error can tell a secret too. So a function of this package returns an error
// only to a context that may know it; any other goes to [Service.OnError], and
// the function returns nil. That makes "if err != nil { return err }" safe.
type Context struct {
	service *Service
	label   labels.Label
	// listed holds the variables of the innermost branch that raised the label.
	listed []*cell
}

// Label returns the context's label, for logs and tests.
func (pc *Context) Label() labels.Label { return pc.label }

// Conn returns the service's connection.
func (pc *Context) Conn() *nats.Conn { return pc.service.conn }

// If runs then or otherwise, either of which may be nil, as [With] runs its body.
// A condition that holds an error runs neither, and the branch ends with that error.
func If(pc *Context, condition Value[bool], then, otherwise func() error, assigns ...Variable) error {
	return With(pc, condition, func(holds bool, err error) error {
		switch {
		case err != nil:
			return err
		case holds && then != nil:
			return then()
		case !holds && otherwise != nil:
			return otherwise()
		}
		return nil
	}, assigns...)
}

// With runs body on the content of v, with the context raised to v's label. In
// it, ordinary Go may test, switch and loop on the content.
//
// Assigns lists every variable that body may set, on any path and in any nested
// branch. All are raised whether they are set or not, because a variable that
// was left alone tells as much as one that was changed.
func With[T any](pc *Context, v Value[T], body func(T, error) error, assigns ...Variable) error {
	cells := make([]*cell, len(assigns))
	for i, variable := range assigns {
		// Raising a variable changes it, so an outer branch must have listed it too.
		if cells[i] = variable.state(); !pc.mayAssign(cells[i]) {
			return unlisted()
		}
	}
	inner := pc.label.Join(v.label)
	return pc.filter(inner, pc.branch(inner, cells, func() error { return body(v.UnsafeReveal()) }))
}

// branch runs body with the context raised to inner, and raises the listed variables to inner too. It
// implements the paper's rules if-low, if-high and endif.
func (pc *Context) branch(inner labels.Label, cells []*cell, body func() error) error {
	outer := *pc
	raise := func() {
		for _, each := range cells {
			each.raise(inner)
		}
	}
	// The first raise is for other goroutines, which may read while the body runs.
	raise()
	defer func() {
		raise()
		*pc = outer
	}()
	if inner != outer.label {
		pc.label, pc.listed = inner, cells
	}
	return body()
}

// mayAssign reports whether this context may set the variable. It must not look at the variable's present
// label, which can depend on a secret that a refusal would then give away.
func (pc *Context) mayAssign(variable *cell) bool {
	return pc.label.FlowsTo(variable.floor) || slices.Contains(pc.listed, variable)
}

// filter returns err, which has the given label, if the context may know it. Otherwise it reports err to the
// service and returns nil.
func (pc *Context) filter(label labels.Label, err error) error {
	if err == nil || label.FlowsTo(pc.label) {
		return err
	}
	pc.service.report(label, err)
	return nil
}
