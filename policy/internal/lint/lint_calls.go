package lint

import (
	"regexp"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/suggest"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/syntax"
)

var labelFields = []string{"input.label", "input.context", "input.service.clearance", "input.destination.clearance", "input.declared.limit", "input.declared.ceiling"}

// isLabelPart reports whether field is the level or the tags of a label in input.
func isLabelPart(field, part string) bool {
	label, ok := strings.CutSuffix(field, "."+part)
	return ok && slices.Contains(labelFields, label)
}

// call warns of a function that cannot give what its caller seems to expect.
func (l *Linter) call(call []*ast.Term) {
	at, operands := call[0].Location, call[1:]
	switch name := call[0].String(); {
	case name == "data.sluice.flows_to":
		for _, operand := range operands {
			l.label(operand)
		}
	case name == ast.HTTPSend.Name, name == ast.NetLookupIPAddr.Name:
		l.warn(at, "%s goes to the network: each message that reaches it waits for the answer, and what the rule sends leaves Sluice's control", name)
	case name == ast.OPARuntime.Name:
		l.warn(at, "opa.runtime is empty in a sidecar, whose environment holds credentials: put the value in a data file")
	case len(operands) < 2:
	case name == ast.ObjectGet.Name:
		l.objectGet(operands[0], operands[1])
	case name == ast.RegexMatch.Name:
		if pattern, ok := operands[0].Value.(ast.String); ok {
			if _, err := regexp.Compile(string(pattern)); err != nil {
				l.warn(at, "every message that reaches this is denied: %v", err)
			}
		}
	case name == ast.Member.Name && isLabelPart(operands[1].String(), "tags"):
		if tag, ok := operands[0].Value.(ast.String); ok && !slices.Contains(l.System.Lattice.Tags(), string(tag)) {
			l.warn(at, "unknown tag %s: %s", tag, suggest.Hint(string(tag), l.System.Lattice.Tags()))
		}
	case slices.Contains(syntax.Orderings, name) && (isLabelPart(operands[0].String(), "level") || isLabelPart(operands[1].String(), "level")):
		l.warn(at, "this compares levels by the alphabet: use flows_to")
	}
}

// objectGet checks the key in a call of object.get on input. OPA sees it as plain text, and so does not check
// it against the schema.
func (l *Linter) objectGet(object, key *ast.Term) {
	ref, ok := object.Value.(ast.Ref)
	if !ok || !ref.HasPrefix(ast.InputRootRef) {
		return
	}
	keys, isPath := syntax.ElementsOf(key.Value)
	if !isPath {
		keys = []*ast.Term{key}
	}
	whole := ref.Concat(keys)
	if len(whole) > 1 {
		if name, ok := whole[1].Value.(ast.String); ok && !slices.Contains(builtin.InputFields(), string(name)) {
			l.warn(key.Location, "input has no field %s, so this is always the default: %s", name, suggest.Hint(string(name), builtin.InputFields()))
		}
	}
	l.freeKeys(whole, l.warn)
}

// subjectTest warns of a comparison that takes a pattern for a subject, or the reverse.
func (l *Linter) subjectTest(call []*ast.Term, onPatterns bool) {
	if len(call) == 3 && call[0].String() == syntax.SubjectMatches && call[1].String() == "input.subject" && !onPatterns {
		if text, ok := call[2].Value.(ast.String); ok && hasWildcard(string(text)) {
			l.warn(call[0].Location, "the pattern comes first: write subject_matches(%s, input.subject)", text)
		}
	}
	test, ok := syntax.AsComparison(call)
	if !ok || test.Field != "input.subject" || test.Operator == ast.RegexMatch.Name {
		return
	}
	isWhole := test.Selects() || test.Operator == ast.NotEqual.Name || test.Operator == syntax.SubjectMatches
	for _, text := range test.Constants {
		partial := func(token string) bool { return len(token) > 1 && strings.ContainsAny(token, "*>") }
		switch err := subject.Check(text); {
		case strings.ContainsFunc(text, config.IsInvisible):
			l.warn(test.Term.Location, "%+q holds an invisible or damaged character: type it again", text)
		case err != nil && isWhole && text != "":
			l.warn(test.Term.Location, "no subject is %q: %v", text, err)
		case slices.ContainsFunc(strings.Split(text, "."), partial):
			l.warn(test.Term.Location, "the wildcard in %q stands only for itself: make it a whole token, and use subject_matches", text)
		case test.Operator != syntax.SubjectMatches && hasWildcard(text) && !onPatterns:
			l.warn(test.Term.Location, "%q is compared as text, so it stops no message: use subject_matches, or test for the action subscribe", text)
		}
	}
}

func hasWildcard(text string) bool {
	return slices.ContainsFunc(strings.Split(text, "."), func(token string) bool { return token == "*" || token == ">" })
}
