package reads

import (
	"fmt"
	"strconv"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/policy/internal/builtin"
)

const (
	// MaxProbes is how many bits of a Set are left for probes. A policy's further reads count as reading the
	// whole body.
	MaxProbes = 64 - firstProbe
	// maxTests bounds the probes for single tests. That leaves room for probes of whole values, each of which
	// can stand in for any number of tests.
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

func (p *place) child(key string) *place {
	for _, child := range p.children {
		if child.key == key {
			return child
		}
	}
	return nil
}

// probe is one thing that a policy can learn about the value at a place, such as whether it equals "admin".
// Caching verdicts by the outcomes of probes lets messages with different payloads share one.
type probe struct {
	place int
	// outcome sorts values into classes, within which the policy cannot tell them apart. If it is nil or
	// reports false, the whole value goes into the cache key.
	outcome func(found) (class byte, ok bool)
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

// operand is a reference into the payload whose expression learns no more than these probes find.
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
		next := at.child(key)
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

// valueAt returns the set of reads that covers the whole value at path.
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

// testAt returns the set of reads that covers one test, with the given name, of the value at path.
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

// covering returns the set of reads that covers term, whose value is the reference ref into input.payload.
func (x *payloadProbes) covering(term *ast.Term, ref ast.Ref) Set {
	if known, ok := x.operands[term.Location]; ok && !x.mocked && known.ref.Equal(ref) {
		return known.probes
	}
	path, _ := pathIn(ref)
	return x.valueAt(path)
}
