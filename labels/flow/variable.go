package flow

import (
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"strings"
	"sync"

	"github.com/sluice/sluice/labels"
)

// ErrUnlisted means that an assignment was refused, because the change would have revealed what the context
// knows. The variable keeps its value and its label.
var ErrUnlisted = errors.New("a variable is set in a context above its own: list it in every enclosing If and With, or make it with NewField")

// Var is a variable whose label follows what is assigned to it, down as well as
// up. It is safe for concurrent use. The zero Var is a field with the lowest floor.
type Var[T any] struct {
	cell
	content func() (T, error)
}

// Variable is a [*Var] of any type.
type Variable interface{ state() *cell }

// cell holds a variable's labels apart from its content, so that a branch can raise variables of any type.
type cell struct {
	// floor is the highest context that may set it without listing it.
	floor labels.Label

	mu    sync.Mutex
	label labels.Label
}

// NewVar returns a local variable of the present context.
func NewVar[T any](pc *Context, initial Value[T]) *Var[T] { return NewField(pc.label, initial) }

// NewField returns a variable that is never labelled below floor, and that any
// context up to floor may set. Use it for state that outlives a handler which
// may be called in a high context.
func NewField[T any](floor labels.Label, initial Value[T]) *Var[T] {
	return &Var[T]{cell{floor: floor, label: floor.Join(initial.label)}, initial.content}
}

// Get returns the present value.
func (v *Var[T]) Get() Value[T] {
	v.mu.Lock()
	defer v.mu.Unlock()
	return Value[T]{v.label, v.content}
}

// Set assigns value to the variable, which takes the value's label joined with the context's. It fails with
// [ErrUnlisted] if this context may not set it. This is the paper's rule assign.
func (v *Var[T]) Set(pc *Context, value Value[T]) error {
	if !pc.mayAssign(&v.cell) {
		return unlisted()
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.label, v.content = value.label.Join(pc.label).Join(v.floor), value.content
	return nil
}

func (c *cell) state() *cell { return c }

func (c *cell) raise(by labels.Label) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.label = c.label.Join(by)
}

// mistake is a fault in the program or its set-up. Its text holds no data.
type mistake struct{ error }

func (m mistake) Unwrap() error { return m.error }

// unlisted returns ErrUnlisted with the file and line of the caller outside this package, since the error may
// show up only in a log.
func unlisted() error {
	_, own, _, _ := runtime.Caller(0)
	for depth := 1; ; depth++ {
		_, file, line, ok := runtime.Caller(depth)
		if !ok || filepath.Dir(file) != filepath.Dir(own) || strings.HasSuffix(file, "_test.go") {
			return mistake{fmt.Errorf("%s:%d: %w", filepath.Base(file), line, ErrUnlisted)}
		}
	}
}
