package policy

import (
	"bytes"
	"regexp"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/subject"
)

// maxSubjectTests is the width of class.passed. Further tests count as reading the whole subject.
const maxSubjectTests = 64

// class is all that a policy's comparisons can tell about a subject. However
// many subjects there are, they fall into few classes, and a verdict that rests
// on comparisons alone holds for a whole class.
type class struct {
	// named numbers, from 1, the subjects that the policy spells out.
	named uint32
	// passed has a bit for each other test.
	passed uint64
}

// subjectTests is the comparisons of input.subject in a policy.
type subjectTests struct {
	named map[string]uint32
	tests []func(subject []byte) bool
	known map[[2]string]bool
	// operands identifies each input.subject that is the operand of one of them.
	// A term's location outlives the compiler's rewriting.
	operands map[*ast.Location]bool
	// mocked is set if the policy replaces a function or rule by "with". The
	// replacement could learn more of the subject than the comparison it stands for.
	mocked bool
}

func newSubjectTests() *subjectTests {
	return &subjectTests{named: map[string]uint32{}, known: map[[2]string]bool{}, operands: map[*ast.Location]bool{}}
}

func (s *subjectTests) collect(module *ast.Module) {
	ast.WalkWiths(module, func(with *ast.With) bool {
		target, ok := with.Target.Value.(ast.Ref)
		s.mocked = s.mocked || !ok || !target.HasPrefix(ast.InputRootRef)
		return false
	})
	walkCalls(module, func(call []*ast.Term) {
		test, ok := asComparison(call)
		if ok && test.field == "input.subject" && test.term.Location != nil && s.add(test) {
			s.operands[test.term.Location] = true
		}
	})
}

func (s *subjectTests) add(test comparison) bool {
	if test.selects() || test.operator == ast.NotEqual.Name {
		for _, name := range test.constants {
			if s.named[name] == 0 {
				s.named[name] = uint32(len(s.named)) + 1
			}
		}
		return true
	}
	key := [2]string{test.operator, test.constants[0]}
	if !s.known[key] && len(s.tests) < maxSubjectTests {
		if passes := nativeTest(test.operator, test.constants[0]); passes != nil {
			s.known[key], s.tests = true, append(s.tests, passes)
		}
	}
	return s.known[key]
}

// nativeTest returns a function that tells subjects apart as the operator does, or nil.
func nativeTest(operator, constant string) func([]byte) bool {
	text := []byte(constant)
	switch operator {
	case ast.StartsWith.Name:
		return func(name []byte) bool { return bytes.HasPrefix(name, text) }
	case ast.EndsWith.Name:
		return func(name []byte) bool { return bytes.HasSuffix(name, text) }
	case ast.Contains.Name:
		return func(name []byte) bool { return bytes.Contains(name, text) }
	case ast.RegexMatch.Name:
		if pattern, err := regexp.Compile(constant); err == nil {
			return pattern.Match
		}
	case subjectMatches:
		if subject.Check(constant) == nil {
			return func(name []byte) bool { return subject.Matches(constant, name) }
		}
	}
	return nil
}

func (s *subjectTests) covers(term *ast.Term) bool { return !s.mocked && s.operands[term.Location] }

func (s *subjectTests) classOf(name []byte) class {
	c := class{named: s.named[string(name)]}
	for i, passes := range s.tests {
		if passes(name) {
			c.passed |= 1 << i
		}
	}
	return c
}
