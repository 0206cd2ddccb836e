package reads

import (
	"bytes"
	"regexp"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// maxSubjectTests is the number of bits in Class.passed. Further tests count as reading the whole subject.
const maxSubjectTests = 64

// Class is all that a policy's comparisons can tell about a subject. However
// many subjects there are, they fall into few classes, and a verdict that rests
// on comparisons alone holds for a whole class.
type Class struct {
	// named is the subject's number, from 1, among those that the policy compares for equality. It is 0 for
	// any other.
	named uint32
	// passed has a bit for each other test, such as startswith, that the subject passes.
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
	syntax.WalkCalls(module, func(call []*ast.Term) {
		test, ok := syntax.AsComparison(call)
		if ok && test.Field == "input.subject" && test.Term.Location != nil && s.add(test) {
			s.operands[test.Term.Location] = true
		}
	})
}

func (s *subjectTests) add(test syntax.Comparison) bool {
	if test.Selects() || test.Operator == ast.NotEqual.Name {
		for _, name := range test.Constants {
			if s.named[name] == 0 {
				s.named[name] = uint32(len(s.named)) + 1
			}
		}
		return true
	}
	key := [2]string{test.Operator, test.Constants[0]}
	if !s.known[key] && len(s.tests) < maxSubjectTests {
		if passes := nativeTest(test.Operator, test.Constants[0]); passes != nil {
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
	case syntax.SubjectMatches:
		if subject.Check(constant) == nil {
			return func(name []byte) bool { return subject.Matches(constant, name) }
		}
	}
	return nil
}

func (s *subjectTests) covers(term *ast.Term) bool { return !s.mocked && s.operands[term.Location] }

// ClassOf returns the class of a subject. That of one which passes no comparison is the zero value.
func (x *Index) ClassOf(name []byte) Class {
	c := Class{named: x.subjects.named[string(name)]}
	for i, passes := range x.subjects.tests {
		if passes(name) {
			c.passed |= 1 << i
		}
	}
	return c
}
