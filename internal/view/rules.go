package view

import (
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
)

// Rules is what sluice.yaml says about the views of one sender. It is immutable and safe for concurrent use.
type Rules struct {
	never             detect.Set
	subjects, replies subject.Index[match]
}

// match is an entry, with one of the patterns that it names.
type match struct {
	*entry
	pattern string
}

// entry is one release or envelope, ready to be applied.
type entry struct {
	*config.Release
	order      int
	isEnvelope bool
	// paths is the tree of all its paths, and namedPaths of those without a wildcard. namedPaths is the same
	// as paths if the entry has no wildcard. Otherwise it is nil unless fields releases some value by name.
	paths, namedPaths *step
	conditions        []condition
	// concealed has the paths that it hides or blanks, and verbatim those that never_release does not search.
	concealed, verbatim []*format.Path
	// These are the reasons why the entry may not apply, formatted in advance so that a message does not pay
	// for it.
	unmet, badBody, protectedBody, matchInHeader string
	badHeader                                    []string
}

// condition is one field under when.
type condition struct {
	*config.Field
	keys []format.Key
}

// Compile returns the rules for the messages of sender. Without a sender, no release applies.
func Compile(system *config.System, sender *config.Service) *Rules {
	rules := &Rules{never: system.NeverRelease}
	if sender == nil {
		return rules
	}
	for order, release := range slices.Concat(sender.Releases, sender.Envelopes) {
		e := newEntry(release, order, order >= len(sender.Releases))
		for _, pattern := range release.Subjects {
			rules.subjects.Add(pattern, match{e, pattern})
		}
		for _, pattern := range release.Replies {
			rules.replies.Add(pattern, match{e, pattern})
		}
	}
	return rules
}

// Names reports whether any release names a subject, or the replies on it.
func (r *Rules) Names(name []byte, isReply bool) bool {
	var room [8]match
	return slices.ContainsFunc(r.index(isReply).AppendMatches(room[:0], name), func(m match) bool { return !m.isEnvelope })
}

func (r *Rules) index(isReply bool) *subject.Index[match] {
	if isReply {
		return &r.replies
	}
	return &r.subjects
}

// isUserWritten reports whether the entry is from sluice.yaml itself, and not from a profile.
func (e *entry) isUserWritten() bool { return e.Origin == "" }

// why words a reason for which the entry does not apply.
func (e *entry) why(reason string, args ...any) string {
	if e.isEnvelope {
		return "the envelope of " + e.Origin + " cannot go with a view: " + fmt.Sprintf(reason, args...)
	}
	return e.String() + " does not apply: " + fmt.Sprintf(reason, args...)
}

func newEntry(release *config.Release, order int, isEnvelope bool) *entry {
	e := &entry{Release: release, order: order, isEnvelope: isEnvelope, paths: new(step)}
	e.unmet = e.why("the message does not meet its when")
	e.matchInHeader = e.why("a header that the server acts on, such as Nats-Msg-Id, matches never_release; if that is harmless, list it under verbatim")
	if release.Body != nil {
		e.badBody = e.why("the body does not fit the shape %s", release.Body)
		e.protectedBody = e.why("the body may hold a field that has a higher label, or that another entry leaves out; list fields, or give body a list of values")
	}
	for _, header := range release.Headers {
		e.badHeader = append(e.badHeader, e.why("the header %s does not fit the shape %s", header.Path, header.Shape))
	}
	for i := range release.When {
		e.conditions = append(e.conditions, condition{&release.When[i], format.ParsePath(release.When[i].Path).Keys})
	}
	for _, path := range release.Verbatim {
		e.verbatim = append(e.verbatim, format.ParsePath(path))
	}
	e.compilePaths()
	return e
}

func (e *entry) compilePaths() {
	named, hasWildcard, namesAField := new(step), e.hasFreeBody(), false
	// A field under both when and fields gets the shape from fields. Its condition is tested separately.
	for i, field := range slices.Concat(e.When, e.Fields) {
		path, misfit := format.ParsePath(field.Path), e.why("%s does not fit the shape %s", field.Path, field.Shape)
		if e.paths.add(path, &field.Shape, misfit); path.HasWildcard() {
			hasWildcard = true
		} else {
			named.add(path, &field.Shape, misfit)
			namesAField = namesAField || i >= len(e.When) && !field.Shape.Conceals()
		}
		// In an envelope, blank only says that the framework needs the key, so it protects nothing.
		if field.Shape.Kind == config.ShapeHidden || field.Shape.Kind == config.ShapeBlank && !e.isEnvelope {
			e.concealed = append(e.concealed, path)
		}
	}
	if !hasWildcard {
		e.namedPaths = e.paths
	} else if namesAField {
		e.namedPaths = named
	}
}

// hasFreeBody reports whether the entry releases any text as a body. That counts as a wildcard.
func (e *entry) hasFreeBody() bool {
	return e.Body != nil && (e.Body.Kind == config.ShapeAny || e.Body.Kind == config.ShapeText)
}

// step is a node in the tree of an entry's paths.
type step struct {
	// key is the literal key that leads here, if isNamed. Otherwise a wildcard does.
	key     string
	isNamed bool
	// named holds the steps for literal keys, and one and rest those for "*" and ">".
	named     []*step
	one, rest *step
	// sieve has the bitOf each key in named set, so that most other keys are ruled out without a comparison.
	sieve uint64
	// shape is nil unless a path ends here. misfit is the reason to give if a value does not fit it.
	shape  *config.Shape
	misfit string
	// isLiteral is set if that path has no wildcard.
	isLiteral bool
}

func (s *step) goesOn() bool { return len(s.named) > 0 || s.one != nil || s.rest != nil }

func (s *step) conceals() bool { return s.shape != nil && s.shape.Conceals() }

func (s *step) add(path *format.Path, shape *config.Shape, misfit string) {
	for _, key := range path.Keys {
		s = s.extend(key)
	}
	s.shape, s.misfit, s.isLiteral = shape, misfit, !path.HasWildcard()
}

// extend returns the step for key, which it adds if need be.
func (s *step) extend(key format.Key) *step {
	switch {
	case key.IsRest():
		if s.rest == nil {
			s.rest = new(step)
			s.rest.rest = s.rest
		}
		return s.rest
	case key.IsWildcard:
		if s.one == nil {
			s.one = new(step)
		}
		return s.one
	}
	if next := find(s, key.Text); next != nil {
		return next
	}
	s.named, s.sieve = append(s.named, &step{key: key.Text, isNamed: true}), s.sieve|bitOf(key.Text)
	return s.named[len(s.named)-1]
}

func bitOf[T string | []byte](key T) uint64 {
	if len(key) == 0 {
		return 1
	}
	return 1 << ((uint(key[0]) + 7*uint(len(key))) % 64)
}

// find returns the step for a literal key, or nil.
func find[T string | []byte](s *step, key T) *step {
	if s.sieve&bitOf(key) == 0 {
		return nil
	}
	for _, next := range s.named {
		if next.key == string(key) {
			return next
		}
	}
	return nil
}
