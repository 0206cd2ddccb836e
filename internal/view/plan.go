package view

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
)

// plan is one service's releases, ready to be applied.
type plan struct {
	service           *config.Service
	subjects, replies subject.Index[*entry]
}

// entry is one release.
type entry struct {
	*config.Release
	order int
	root  *step
	// The reasons why it may not apply are worded once, so that none can quote a message.
	unmet, badBody, labelledBody string
	badHeader                    []string
}

// step is a place in the tree of an entry's paths.
type step struct {
	// key is "*" or ">" for a wildcard.
	key string
	// named holds the steps for literal keys, and one and rest those for "*" and ">".
	named     []*step
	one, rest *step
	// sieve has the bit of each key in named, so that most others need no comparing.
	sieve uint64
	// shape is nil unless a path ends here, and misfit says that a value does not fit it.
	shape  *config.Shape
	misfit string
}

func (s *step) goesOn() bool { return len(s.named) > 0 || s.one != nil || s.rest != nil }

func bitOf[T string | []byte](key T) uint64 {
	if len(key) == 0 {
		return 0 // no path has an empty key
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

func compile(service *config.Service) *plan {
	p := &plan{service: service}
	for order, release := range service.Releases {
		e := newEntry(release)
		e.order = order
		for _, pattern := range release.Subjects {
			p.subjects.Add(pattern, e)
		}
		for _, pattern := range release.Replies {
			p.replies.Add(pattern, e)
		}
	}
	return p
}

func newEntry(release *config.Release) *entry {
	why := func(format string, args ...any) string {
		return release.String() + " does not apply: " + fmt.Sprintf(format, args...)
	}
	e := &entry{Release: release, root: &step{}, unmet: why("the message does not meet its when")}
	if release.Body != nil {
		e.badBody = why("the body does not fit the shape %s", release.Body)
		e.labelledBody = why("the body may hold a field that its subject labels higher; list fields, or give body a list of values")
	}
	for _, header := range release.Headers {
		e.badHeader = append(e.badHeader, why("the header %s does not fit the shape %s", header.Path, header.Shape))
	}
	// A field under both has the shape that fields gives it, as when is tested apart.
	for _, field := range slices.Concat(release.When, release.Fields) {
		at := e.root
		for key := range strings.SplitSeq(field.Path, ".") {
			at = at.extend(key)
		}
		at.shape, at.misfit = &field.Shape, why("%s does not fit the shape %s", field.Path, field.Shape)
	}
	return e
}

// extend returns the step for key, which it adds if need be.
func (s *step) extend(key string) *step {
	switch key {
	case "*":
		if s.one == nil {
			s.one = &step{key: key}
		}
		return s.one
	case ">":
		if s.rest == nil {
			s.rest = &step{key: key}
			s.rest.rest = s.rest
		}
		return s.rest
	}
	if next := find(s, key); next != nil {
		return next
	}
	s.named, s.sieve = append(s.named, &step{key: key}), s.sieve|bitOf(key)
	return s.named[len(s.named)-1]
}

// appendMatches appends the entries for a message, each once, in the file's order.
func (p *plan) appendMatches(found []*entry, name []byte, isReply bool) []*entry {
	index := &p.subjects
	if isReply {
		index = &p.replies
	}
	if found = index.AppendMatches(found, name); len(found) > 1 {
		slices.SortFunc(found, func(a, b *entry) int { return a.order - b.order })
		found = slices.Compact(found)
	}
	return found
}
