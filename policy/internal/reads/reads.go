// Package reads works out what a policy reads of a message. It takes those parts from each
// message, both as input for the rules and as the key of the verdict cache.
package reads

import (
	"cmp"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// Set is a set of things, besides the facts, that an evaluation depends on.
//
// OPA is deterministic. So if an evaluation ran only expressions that read
// certain parts of a message, any message that agrees on those parts takes the
// same path to the same verdict. The cache rests on that alone.
type Set uint64

// The members of a Set.
const (
	Comparisons Set = 1 << iota // the subject, but only through comparisons
	Subject
	Headers
	Payload   // along with readsBody, or with the bits of some probes
	readsBody // more of the payload than probes find
	World     // the clock, randomness or the network

	// firstProbe numbers the bit of the first of payloadProbes.probes.
	firstProbe = iota
	Probes     = ^Set(1<<firstProbe - 1)

	WholeMessage = Subject | Headers | Payload | readsBody
	// Keyable is what may be part of a cache key.
	Keyable = Comparisons | Subject | Headers | Payload | Probes
)

// Index says what each expression of a compiled policy may read.
type Index struct {
	subjects *subjectTests
	payload  *payloadProbes
	byExpr   map[*ast.Expr]Set
	// Anywhere is everything that the policy may read. inHeads is what the heads of rules read: no traced
	// expression accounts for that, so it counts for every evaluation.
	Anywhere, inHeads Set
	// headers holds the names that the policy reads. It is nil if it may read any.
	headers map[string]bool
}

// NewIndex returns an empty index, for [Index.Collect] and then [Index.Complete] to fill.
func NewIndex() *Index {
	return &Index{subjects: newSubjectTests(), payload: newPayloadProbes(), byExpr: map[*ast.Expr]Set{}, headers: map[string]bool{}}
}

// Collect notes a module's comparisons. It must run before the compiler rewrites them.
func (x *Index) Collect(module *ast.Module) {
	x.subjects.collect(module)
	x.payload.collect(module)
}

// Complete indexes the compiled modules.
func (x *Index) Complete(modules map[string]*ast.Module) {
	x.payload.mocked = x.subjects.mocked
	for _, name := range slices.Sorted(maps.Keys(modules)) {
		module := modules[name]
		ast.WalkExprs(module, func(expr *ast.Expr) bool {
			x.payload.noteCondition(expr)
			return false
		})
		for _, first := range module.Rules {
			for rule := first; rule != nil; rule = rule.Else {
				head := []*ast.Term{rule.Head.Key, rule.Head.Value}
				for _, term := range append(append(head, rule.Head.Args...), rule.Head.Ref()[1:]...) {
					if term != nil {
						x.inHeads |= x.scan(term, x.noteHeader)
					}
				}
				ast.WalkExprs(rule.Body, func(expr *ast.Expr) bool {
					x.byExpr[expr] = x.scan(expr, x.noteHeader)
					x.Anywhere |= x.byExpr[expr]
					return false
				})
			}
		}
	}
	x.Anywhere |= x.inHeads
	x.payload.frozen = true // concurrent evaluations call scan too, so it must add nothing more
}

// scan returns what node and all that is nested in it may read. It passes each
// reference that may reach a header to onHeader.
func (x *Index) scan(node ast.Node, onHeader func(ast.Ref)) (found Set) {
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
				found |= World
			}
		case readsOfInput(ref) == Subject && x.subjects.covers(term):
			found |= Comparisons
		case ref.HasPrefix(builtin.PayloadRef):
			found |= Payload | x.payload.covering(term, ref)
		default:
			found |= readsOfInput(ref)
			if readsOfInput(ref)&Headers != 0 {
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
		if target, ok := with.Target.Value.(ast.Ref); ok && target.HasPrefix(builtin.PayloadRef) {
			found |= readsBody
		}
		return false
	})
	return found
}

func (x *Index) noteHeader(ref ast.Ref) {
	if len(ref) > 2 && readsOfInput(ref) == Headers && x.headers != nil {
		if name, ok := ref[2].Value.(ast.String); ok {
			x.headers[string(name)] = true
			return
		}
	}
	x.headers = nil
}

func readsOfInput(ref ast.Ref) Set {
	if len(ref) < 2 {
		return WholeMessage
	}
	switch name, ok := ref[1].Value.(ast.String); {
	case !ok:
		return WholeMessage
	case name == "subject":
		return Subject
	case name == "headers":
		return Headers
	case name == "payload":
		return Payload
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

// Tracer gathers what one evaluation reads. It sees every read only with
// OPA's rule index off, since the index looks at input between expressions.
type Tracer struct {
	index *Index
	Found Set
}

// NewTracer returns a tracer for one evaluation.
func (x *Index) NewTracer() *Tracer { return &Tracer{index: x, Found: x.inHeads} }

// Enabled is part of topdown.QueryTracer.
func (*Tracer) Enabled() bool { return true }

// Config is part of topdown.QueryTracer.
func (*Tracer) Config() topdown.TraceConfig { return topdown.TraceConfig{} }

// TraceEvent notes what an expression reads, as OPA comes to it.
func (t *Tracer) TraceEvent(event topdown.Event) {
	expr, ok := event.Node.(*ast.Expr)
	if !ok || event.Op != topdown.EvalOp {
		return
	}
	found, indexed := t.index.byExpr[expr]
	if !indexed { // one that OPA derived, as it does for "not"
		found = t.index.scan(expr, func(ast.Ref) {})
	}
	t.Found |= found
}

// HoistGuards moves each rule's comparisons of the facts, and then of the
// subject, to the front of its body. The order of a body means nothing in Rego,
// but OPA follows it: so a rule for one subject stops before it reads the
// payload of any other, however it was written.
func HoistGuards(module *ast.Module) {
	rank := func(expr *ast.Expr) int {
		guard, ok := syntax.AsGuard(expr)
		if !ok {
			return 2
		}
		switch readsOfInput(guard.Term.Value.(ast.Ref)) {
		case 0:
			return 0
		case Subject:
			return 1
		}
		return 2
	}
	for _, first := range module.Rules {
		for rule := first; rule != nil; rule = rule.Else {
			slices.SortStableFunc(rule.Body, func(a, b *ast.Expr) int { return cmp.Compare(rank(a), rank(b)) })
			rule.Body = ast.NewBody(rule.Body...)
		}
	}
}
