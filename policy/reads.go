package policy

import (
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
)

// reads is a set of things, besides the facts, that an evaluation depends on.
//
// OPA is deterministic. So if an evaluation ran only expressions that read
// certain parts of a message, any message that agrees on those parts takes the
// same path to the same verdict. The cache rests on that alone.
type reads uint64

const (
	readsClass reads = 1 << iota // the subject, but only through comparisons
	readsSubject
	readsHeaders
	readsPayload // along with readsBody, or with the bits of some probes
	readsBody    // more of the payload than probes find
	readsWorld   // the clock, randomness or the network

	// firstProbe numbers the bit of the first of payloadProbes.probes.
	firstProbe  = iota
	readsProbes = ^reads(1<<firstProbe - 1)

	readsMessage = readsSubject | readsHeaders | readsPayload | readsBody
	// keyable is what may be part of a cache key.
	keyable = readsClass | readsSubject | readsHeaders | readsPayload | readsProbes
)

// readIndex says what each expression of a compiled policy may read.
type readIndex struct {
	subjects *subjectTests
	payload  *payloadProbes
	byExpr   map[*ast.Expr]reads
	// anywhere is the union of all. inHeads is what rule heads read: no
	// expression accounts for that, so it counts for every evaluation.
	anywhere, inHeads reads
	// headers holds the names that the policy reads. It is nil if it may read any.
	headers map[string]bool
}

func indexReads(modules map[string]*ast.Module, subjects *subjectTests, payload *payloadProbes) *readIndex {
	payload.mocked = subjects.mocked
	index := &readIndex{subjects: subjects, payload: payload, byExpr: map[*ast.Expr]reads{}, headers: map[string]bool{}}
	for _, name := range slices.Sorted(maps.Keys(modules)) {
		module := modules[name]
		ast.WalkExprs(module, func(expr *ast.Expr) bool {
			payload.noteCondition(expr)
			return false
		})
		for _, first := range module.Rules {
			for rule := first; rule != nil; rule = rule.Else {
				head := []*ast.Term{rule.Head.Key, rule.Head.Value}
				for _, term := range append(append(head, rule.Head.Args...), rule.Head.Ref()[1:]...) {
					if term != nil {
						index.inHeads |= index.scan(term, index.noteHeader)
					}
				}
				ast.WalkExprs(rule.Body, func(expr *ast.Expr) bool {
					index.byExpr[expr] = index.scan(expr, index.noteHeader)
					index.anywhere |= index.byExpr[expr]
					return false
				})
			}
		}
	}
	index.anywhere |= index.inHeads
	payload.frozen = true // evaluations call scan too, at the same time
	return index
}

// scan returns what node and all that is nested in it may read. It passes each
// reference that may reach a header to onHeader.
func (x *readIndex) scan(node ast.Node, onHeader func(ast.Ref)) (found reads) {
	var visit func(term *ast.Term) bool
	visit = func(term *ast.Term) bool {
		var ref ast.Ref
		switch value := term.Value.(type) {
		case ast.Ref:
			ref = value
		case ast.Var:
			ref = ast.Ref{term}
		default:
			return false
		}
		if _, ok := ref[0].Value.(ast.Var); !ok {
			return false
		}
		switch {
		case !ref.HasPrefix(ast.InputRootRef):
			if isVolatile(ref.String()) {
				found |= readsWorld
			}
		case readsOfInput(ref) == readsSubject && x.subjects.covers(term):
			found |= readsClass
		case ref.HasPrefix(payloadRef):
			found |= readsPayload | x.payload.covering(term, ref)
		default:
			found |= readsOfInput(ref)
			if readsOfInput(ref)&readsHeaders != 0 {
				onHeader(ref)
			}
		}
		for _, operand := range ref[1:] {
			ast.WalkTerms(operand, visit)
		}
		return true
	}
	ast.WalkTerms(node, visit)
	// Whether "with" can put a value into the payload depends on all that lies on the way.
	ast.WalkWiths(node, func(with *ast.With) bool {
		if target, ok := with.Target.Value.(ast.Ref); ok && target.HasPrefix(payloadRef) {
			found |= readsBody
		}
		return false
	})
	return found
}

func (x *readIndex) noteHeader(ref ast.Ref) {
	if len(ref) > 2 && readsOfInput(ref) == readsHeaders && x.headers != nil {
		if name, ok := ref[2].Value.(ast.String); ok {
			x.headers[string(name)] = true
			return
		}
	}
	x.headers = nil
}

func readsOfInput(ref ast.Ref) reads {
	if len(ref) < 2 {
		return readsMessage
	}
	switch name, ok := ref[1].Value.(ast.String); {
	case !ok:
		return readsMessage
	case name == "subject":
		return readsSubject
	case name == "headers":
		return readsHeaders
	case name == "payload":
		return readsPayload
	}
	return 0
}

// isVolatile reports whether a built-in function may answer the same arguments differently.
func isVolatile(function string) bool {
	switch function {
	case ast.CryptoX509ParseAndVerifyCertificates.Name, ast.CryptoX509ParseAndVerifyCertificatesWithOptions.Name:
		return true // these check expiry against the clock, though OPA does not mark them
	}
	builtin, ok := ast.BuiltinMap[function]
	return ok && builtin.Nondeterministic
}

// readTracer gathers what one evaluation reads. It sees every read only with
// OPA's rule index off, since the index looks at input between expressions.
type readTracer struct {
	index *readIndex
	found reads
}

func (x *readIndex) newTracer() *readTracer { return &readTracer{index: x, found: x.inHeads} }

func (*readTracer) Enabled() bool               { return true }
func (*readTracer) Config() topdown.TraceConfig { return topdown.TraceConfig{} }

func (t *readTracer) TraceEvent(event topdown.Event) {
	expr, ok := event.Node.(*ast.Expr)
	if !ok || event.Op != topdown.EvalOp {
		return
	}
	found, indexed := t.index.byExpr[expr]
	if !indexed { // one that OPA derived, as it does for "not"
		found = t.index.scan(expr, func(ast.Ref) {})
	}
	t.found |= found
}
