package policy

import (
	"context"
	"slices"
	"strings"
	"unicode"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/labels"
)

// maxReasonLength bounds what a rule can put into the cache and the audit log.
const maxReasonLength = 512

// precedence says which rule is named when several block.
var precedence = []string{RuleInterface, RuleDestination, RuleClearance, RuleFuture, RuleQueue, RulePolicy}

func (v *evaluation) decide(ctx context.Context) (*Decision, error) {
	if sending := v.facts.Action == Publish || v.facts.Action == Reply; sending && !v.facts.Label.IsUnknown() {
		if err := v.classify(ctx); err != nil {
			return nil, err
		}
		if err := v.declassify(ctx); err != nil {
			return nil, err
		}
	}
	documents, err := v.ask(ctx, v.engine.program.judge)
	if err != nil {
		return nil, err
	}
	allow, violations, denials := documents[0], documents[1], documents[2]
	decision := &Decision{Label: v.facts.Label, Declassified: v.declassified != ""}
	blocked, err := firstBlock(violations, denials)
	if err != nil {
		return nil, err
	}
	if blocked != nil {
		decision.Rule, decision.Reason = blocked.rule, clip(blocked.reason)
		v.decidedAt = v.rules.find(blocked.document, blocked.term)
		return decision, nil
	}
	if allow == nil {
		return nil, failf("sluice.levels.allow is undefined: give it a default")
	}
	allowed, ok := allow.Value.(ast.Boolean)
	if !ok {
		return nil, failf("sluice.levels.allow is of type %s: it must be true or false", ast.ValueName(allow.Value))
	}
	v.decidedAt = v.rules.find(allowPath, allow)
	if allowed {
		decision.Allow, decision.Reason = true, v.declassified
	} else {
		decision.Rule, decision.Reason = RulePolicy, "sluice.levels.allow is false"
	}
	return decision, nil
}

// block is one member of violations or deny.
type block struct {
	rule, reason string
	document     ast.Ref
	term         *ast.Term
}

func firstBlock(violations, denials *ast.Term) (*block, error) {
	var first *block
	for _, source := range []block{{document: violationsPath, term: violations}, {document: denyPath, term: denials}} {
		members, err := membersOf(source.document, source.term)
		if err != nil {
			return nil, err
		}
		for _, member := range members {
			next := &block{RulePolicy, reasonOf(member), source.document, member}
			if rank := slices.Index(precedence, textAt(member, "rule")); rank >= 0 && source.term == violations {
				next.rule = precedence[rank]
			}
			if first == nil || slices.Index(precedence, next.rule) < slices.Index(precedence, first.rule) {
				first = next
			}
		}
	}
	return first, nil
}

func (v *evaluation) classify(ctx context.Context) error {
	if v.engine.program.classify == nil {
		return nil
	}
	documents, err := v.ask(ctx, v.engine.program.classify)
	if err != nil {
		return err
	}
	members, err := membersOf(classifyPath, documents[0])
	if err != nil {
		return err
	}
	for _, member := range members {
		at := v.rules.find(classifyPath, member)
		label, err := v.label("classify", member, at)
		if err != nil {
			return err
		}
		before := v.facts.Label
		v.facts.Label = before.Join(label)
		v.steps = append(v.steps, Step{Rule: "classify", Before: before, After: v.facts.Label, At: at})
	}
	return nil
}

func (v *evaluation) declassify(ctx context.Context) error {
	if v.engine.program.declassify == nil {
		return nil
	}
	documents, err := v.ask(ctx, v.engine.program.declassify)
	release := documents[0]
	if err != nil || release == nil {
		return err
	}
	at := v.rules.find(declassifyPath, release)
	target, reason := release.Get(ast.InternedTerm("to")), clip(textAt(release, "reason"))
	if target == nil || strings.TrimSpace(reason) == "" {
		return &failure{reason: `declassify must be {"to": label, "reason": text}`, at: at}
	}
	to, err := v.label("declassify", target, at)
	if err != nil {
		return err
	}
	before := v.facts.Label
	// Where the label does not fall, the fields keep their own, or a rule that
	// is never audited could switch off the check on them.
	if after := before.Meet(to); after != before {
		v.facts.Label, v.facts.Context, v.facts.Params = after, v.facts.Context.Meet(to), ""
		v.declassified = reason
	}
	v.steps = append(v.steps, Step{Rule: "declassify", Before: before, After: v.facts.Label, Reason: reason, At: at})
	return nil
}

// label reads a label that a rule gave as text or as an object.
func (v *evaluation) label(rule string, term *ast.Term, at Position) (labels.Label, error) {
	text, _ := term.Value.(ast.String)
	names := []string{string(text)}
	if _, isObject := term.Value.(ast.Object); isObject {
		names[0] = textAt(term, "level")
		if list := term.Get(ast.InternedTerm("tags")); list != nil {
			tags, ok := constantStrings(list, true)
			if !ok {
				tags = []string{""}
			}
			names = append(names, tags...)
		}
	}
	label, err := v.engine.system.Lattice.Parse(strings.Join(names, "+"))
	if err != nil { // the name may have come from the payload, so it stays out of the reason
		return label, &failure{reason: rule + " gave a label with a level or tag that sluice.yaml lacks", detail: err.Error(), at: at}
	}
	return label, nil
}

// membersOf returns the members of a set or array, in order, and none if it is undefined.
func membersOf(document ast.Ref, term *ast.Term) ([]*ast.Term, error) {
	if term == nil {
		return nil, nil
	}
	members, ok := elementsOf(term.Value)
	if !ok {
		return nil, failf("%s is of type %s: it must be a set, built with contains", strings.TrimPrefix(document.String(), "data."), ast.ValueName(term.Value))
	}
	return members, nil
}

func textAt(term *ast.Term, key string) string {
	if value := term.Get(ast.InternedTerm(key)); value != nil {
		text, _ := value.Value.(ast.String)
		return string(text)
	}
	return ""
}

func reasonOf(member *ast.Term) string {
	if text, ok := member.Value.(ast.String); ok {
		return string(text)
	}
	if reason := textAt(member, "reason"); reason != "" {
		return reason
	}
	return member.String()
}

// clip makes a reason one short line of valid UTF-8 that shares no memory with its source.
func clip(reason string) string {
	if len(reason) > maxReasonLength {
		reason = reason[:maxReasonLength] + "..."
	}
	return strings.Clone(strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, strings.ToValidUTF8(reason, "")))
}
