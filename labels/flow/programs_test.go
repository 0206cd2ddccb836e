package flow_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/sluice/sluice/labels/flow"
)

// Random programs in the paper's language: a main body and methods that share
// variables and read labelled inputs. A method calls only those after it.
const (
	inputCount    = 4
	variableCount = 3
	methodCount   = 2
)

type program struct {
	main    []statement
	methods [methodCount]method
}

type method struct {
	body   []statement
	result expression
}

// statement is "set", "if", "publish", "call" or "fail".
type statement struct {
	verb            string
	variable        int
	method          int
	first, second   expression
	then, otherwise []statement
	// listed is what an "if" says that it assigns. Sometimes one is forgotten.
	listed []int
}

// expression is the sum of its terms.
type expression []term

// term is a "constant", or the "input", "variable" or "param" with that index.
type term struct {
	kind  string
	index int
}

type generator struct{ *rand.Rand }

func (g generator) program() program {
	p := program{main: g.block(0, 2, 8)}
	for variable := range variableCount {
		p.main = append(p.main, statement{verb: "publish", first: expression{{"variable", variable}}})
	}
	for i := range p.methods {
		p.methods[i] = method{g.block(i+1, 1, 3), g.expression()}
	}
	return p
}

func (g generator) block(firstCallee, depth, longest int) []statement {
	block := make([]statement, g.IntN(longest+1))
	for i := range block {
		s := statement{verb: "publish", variable: g.IntN(variableCount), first: g.expression(), second: g.expression()}
		switch choice := g.IntN(20); {
		case choice < 7 && depth > 0:
			s.verb, s.then, s.otherwise = "if", g.block(firstCallee, depth-1, 2), g.block(firstCallee, depth-1, 2)
			s.listed = slices.DeleteFunc(assigned(s.then, s.otherwise), func(int) bool { return g.IntN(8) == 0 })
		case choice < 12:
			s.verb = "set"
		case choice < 15 && firstCallee < methodCount:
			s.verb, s.method = "call", firstCallee+g.IntN(methodCount-firstCallee)
		case choice == 15 && longest == 2:
			s.verb = "fail"
		}
		block[i] = s
	}
	return block
}

func (g generator) expression() expression {
	terms := make(expression, 1+g.IntN(4)/3)
	for i := range terms {
		terms[i] = []term{
			{"constant", g.IntN(10)}, {"input", g.IntN(inputCount)}, {"variable", g.IntN(variableCount)}, {"param", g.IntN(2)},
		}[g.IntN(4)]
	}
	return terms
}

func assigned(blocks ...[]statement) (variables []int) {
	for _, s := range slices.Concat(blocks...) {
		if s.verb == "set" || s.verb == "call" {
			variables = append(variables, s.variable)
		}
		variables = append(variables, assigned(s.then, s.otherwise)...)
	}
	return variables
}

// machine is the state of one run.
type machine struct {
	ctx       context.Context
	program   program
	inputs    [inputCount]flow.Value[int]
	variables [variableCount]flow.Var[int]
}

// frame runs the main body or one method.
type frame struct {
	*machine
	pc     *flow.Context
	params [2]flow.Value[int]
}

func (f frame) run(block []statement) error {
	for _, s := range block {
		if err := f.step(s); err != nil {
			return err
		}
	}
	return nil
}

func (f frame) step(s statement) error {
	switch s.verb {
	case "set":
		return f.variables[s.variable].Set(f.pc, f.evaluate(s.first))
	case "publish":
		return flow.Publish(f.pc, "out", f.evaluate(s.first))
	case "call":
		arguments := flow.Params{"a": f.evaluate(s.first), "b": f.evaluate(s.second)}
		return f.variables[s.variable].Set(f.pc, flow.Request[int](f.ctx, f.pc, fmt.Sprint("method.", s.method), arguments))
	case "if":
		var listed []flow.Variable
		for _, index := range s.listed {
			listed = append(listed, &f.variables[index])
		}
		even := flow.Map(f.evaluate(s.first), func(n int) bool { return n%2 == 0 })
		return flow.If(f.pc, even, func() error { return f.run(s.then) }, func() error { return f.run(s.otherwise) }, listed...)
	}
	return errors.New("the program gave up")
}

func (f frame) evaluate(terms expression) (sum flow.Value[int]) {
	for _, each := range terms {
		value := flow.Public(each.index)
		switch each.kind {
		case "input":
			value = f.inputs[each.index]
		case "variable":
			value = f.variables[each.index].Get()
		case "param":
			value = f.params[each.index]
		}
		sum = flow.Combine(sum, value, func(a, b int) int { return a + b })
	}
	return sum
}
