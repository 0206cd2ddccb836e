package reads

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"strconv"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/policy/internal/builtin"
)

const (
	// MaxProbes is how many bits of reads there are for them. A policy's further reads count as the whole body.
	MaxProbes = 64 - firstProbe
	// maxTests leaves room for probes of values, each of which can stand for any number of tests.
	maxTests = MaxProbes * 2 / 3
	// MaxPlaces bounds the paths that lead to probes, and their parents.
	MaxPlaces = 64
)

// place is a path of keys into input.payload, as a node of the tree of all that a policy reads.
type place struct {
	key      string
	number   int
	children []*place
	// value is the probe of all that lies here, or 0.
	value Set
}

func (p *place) child(key []byte) *place {
	if p != nil {
		for _, child := range p.children {
			if child.key == string(key) {
				return child
			}
		}
	}
	return nil
}

// probe is one thing that a policy can learn of the value at a place.
type probe struct {
	place int
	// outcome sorts values into classes that the policy cannot tell apart, or reports
	// that it cannot. If it is nil, or cannot, each value is a class of its own.
	outcome func(found) (class byte, ok bool)
}

// found is the value at a place.
type found struct {
	// kind is the first byte of its JSON, '0' for any number, or 0 if there is none.
	// It is '?' for what another format has and JSON lacks.
	kind byte
	// spelled is set if text is as the body spells it, and not what the policy is shown.
	spelled bool
	// text tells it from all others of its kind. It is nil if that is not known.
	text []byte
}

// payloadProbes is what a policy reads of input.payload, where that is less than all of it.
type payloadProbes struct {
	root           place
	places         int
	probes         []probe
	byTest         map[string]Set
	operands       map[*ast.Location]operand
	mocked, frozen bool
}

// operand is a reference into the payload, of which its expression learns only what probes do.
type operand struct {
	ref    ast.Ref
	probes Set
}

func newPayloadProbes() *payloadProbes {
	return &payloadProbes{places: 1, byTest: map[string]Set{}, operands: map[*ast.Location]operand{}}
}

// pathIn returns the keys that ref spells out below input.payload, and whether that is all of it.
func pathIn(ref ast.Ref) (path []string, whole bool) {
	for _, part := range ref[len(builtin.PayloadRef):] {
		key, isText := part.Value.(ast.String)
		if _, err := strconv.Atoi(string(key)); !isText || err == nil { // a number may index an array
			return path, false
		}
		path = append(path, string(key))
	}
	return path, true
}

// placeOf returns nil if there is no room for the place, or it is too late to add it.
func (x *payloadProbes) placeOf(path []string) *place {
	at := &x.root
	for _, key := range path {
		next := at.child([]byte(key))
		if next == nil {
			if x.frozen || x.places == MaxPlaces {
				return nil
			}
			next = &place{key: key, number: x.places}
			at.children, x.places = append(at.children, next), x.places+1
		}
		at = next
	}
	return at
}

func (x *payloadProbes) add(at *place, outcome func(found) (byte, bool)) Set {
	x.probes = append(x.probes, probe{at.number, outcome})
	return 1 << (firstProbe + len(x.probes) - 1)
}

// valueAt returns what covers all that lies at path.
func (x *payloadProbes) valueAt(path []string) Set {
	at := x.placeOf(path)
	if at == nil || at == &x.root {
		return readsBody
	}
	if at.value == 0 && !x.frozen && len(x.probes) < MaxProbes {
		at.value = x.add(at, nil)
	}
	if at.value == 0 {
		return readsBody
	}
	return at.value
}

// testAt returns what covers one test, with the given name, of the value at path.
func (x *payloadProbes) testAt(path []string, name string, outcome func(found) (byte, bool)) Set {
	name = fmt.Sprintf("%q %s", path, name)
	if x.byTest[name] == 0 {
		at := x.placeOf(path)
		if at == nil || len(x.probes) >= maxTests {
			return x.valueAt(path)
		}
		x.byTest[name] = x.add(at, outcome)
	}
	return x.byTest[name]
}

// covering returns what covers term, which is ref and lies in input.payload.
func (x *payloadProbes) covering(term *ast.Term, ref ast.Ref) Set {
	if known, ok := x.operands[term.Location]; ok && !x.mocked && known.ref.Equal(ref) {
		return known.probes
	}
	path, _ := pathIn(ref)
	return x.valueAt(path)
}

// The first byte of a payload's part of a key.
const (
	noBody byte = iota
	notJSON
	readable
)

// appendKey adds what the probes among covered find in body. It reports false if that
// cannot be done, and for every body that a policy would not be shown without an error.
func (x *payloadProbes) appendKey(key []byte, covered Set, in *format.Format, body []byte) ([]byte, bool) {
	var values [MaxPlaces]found
	switch {
	case len(body) == 0 && !in.IsProtobuf():
		return append(key, noBody), true
	case in != nil:
		tree := trees.Get().(*format.Tree)
		defer trees.Put(tree)
		if tree.Parse(in, body) != nil || findInTree(tree, 0, &x.root, &values) > MaxPayloadValues {
			return key, false
		}
	case cannotStartJSON(body[0]):
		return append(key, notJSON), true
	case !findInJSON(body, &x.root, &values):
		return key, false
	}
	key = append(key, readable)
	for rest := uint64(covered >> firstProbe); rest != 0; rest &= rest - 1 {
		probe := &x.probes[bits.TrailingZeros64(rest)]
		value := values[probe.place]
		if key = append(key, value.kind); value.kind == 0 {
			continue
		}
		if probe.outcome != nil && value.kind != '?' {
			if class, ok := probe.outcome(value); ok {
				key = append(key, 0, class)
				continue
			}
		}
		if value.text == nil || len(key)+len(value.text) > MaxKeySize {
			return key, false
		}
		form := byte(1)
		if value.spelled {
			form++
		}
		key = append(binary.AppendUvarint(append(key, form), uint64(len(value.text))), value.text...)
	}
	return key, true
}
