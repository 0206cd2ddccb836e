// Package flow tracks labels inside a service whose labelling is "tracked", so
// that it can handle high data and still send low messages.
//
// A [Value] is data with a label. A [Context] is the label of the program
// counter: what the mere fact that this code runs gives away. [If] and [With]
// raise it for a branch, a [Var] is state that follows it, and [Publish],
// [Request] and [Service.Handler] carry both to the sidecar, which decides.
//
// The rules are those of Karami, Owe and Schneider, "Security Wrappers for
// Information-Flow Control in Active Object Languages with Futures".
//
// The package guards against mistakes, not against its own user. It cannot see
// ordinary Go variables, so a function given to [Map], [Combine], [If] or [With]
// must change nothing outside itself but a [Var].
package flow

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/sluice/sluice/labels"
)

// hidden is printed in place of any content.
const hidden = "[labelled]"

// Value is a T, or the error that came instead, with a label that covers either.
// It is immutable. The zero Value is the zero T with the lowest label.
type Value[T any] struct {
	label labels.Label
	// content is a function so that no printer can reach it by reflection, as fmt
	// does for a Value in an unexported field.
	content func() (T, error)
}

func newValue[T any](label labels.Label, content T, err error) Value[T] {
	if err != nil {
		content = *new(T)
	}
	return Value[T]{label, func() (T, error) { return content, err }}
}

// Labelled returns content with a label.
func Labelled[T any](label labels.Label, content T) Value[T] { return newValue(label, content, nil) }

// Public returns content with the lowest label. Whatever it is assigned to or
// sent in takes the context's label as well.
func Public[T any](content T) Value[T] { return Labelled(labels.Label{}, content) }

// Failure returns a value that holds err, with the lowest label.
func Failure[T any](err error) Value[T] { return newValue(labels.Label{}, *new(T), err) }

// Map computes on a value. The result has its label, and its error if it has one.
func Map[T, R any](v Value[T], compute func(T) R) Value[R] {
	return Combine(v, Value[struct{}]{}, func(content T, _ struct{}) R { return compute(content) })
}

// Combine computes on two values. The result has the join of their labels, and
// the first of their errors.
func Combine[A, B, R any](a Value[A], b Value[B], compute func(A, B) R) Value[R] {
	label := a.label.Join(b.label)
	first, err := a.UnsafeReveal()
	if err != nil {
		return newValue(label, *new(R), err)
	}
	second, err := b.UnsafeReveal()
	if err != nil {
		return newValue(label, *new(R), err)
	}
	return Labelled(label, compute(first, second))
}

// Label returns the label, for logs and tests. Do not branch on it: which label
// a value has can depend on a secret.
func (v Value[T]) Label() labels.Label { return v.label }

// UnsafeReveal returns the content without its label. It is the one escape from
// tracking: nothing stops what it returns from reaching a low service.
func (v Value[T]) UnsafeReveal() (T, error) {
	if v.content == nil {
		return *new(T), nil
	}
	return v.content()
}

func (v Value[T]) raised(by labels.Label) Value[T] { return Value[T]{v.label.Join(by), v.content} }

// Format prints a placeholder under every verb.
func (Value[T]) Format(out fmt.State, _ rune) { fmt.Fprint(out, hidden) }

// LogValue gives slog the same placeholder.
func (Value[T]) LogValue() slog.Value { return slog.StringValue(hidden) }

// MarshalJSON fails, since JSON has no place for the label.
func (Value[T]) MarshalJSON() ([]byte, error) {
	return nil, errors.New("flow: a labelled value cannot be marshalled: send it by itself or in flow.Params")
}
