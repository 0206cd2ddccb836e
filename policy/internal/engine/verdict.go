package engine

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"unicode"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// maxReasonLength bounds what a rule can put into the cache and the audit log.
const maxReasonLength = 512

// precedence says which rule is named when several block.
var precedence = []string{RuleInterface, RuleDestination, RuleClearance, RuleFuture, RuleQueue, RulePolicy}

func (v *evaluation) decide(ctx context.Context) (*Decision, error) {
	sending := v.facts.Action == builtin.Publish || v.facts.Action == builtin.Reply
	if sending && !v.facts.Label.IsUnknown() {
		if err := v.classify(ctx); err != nil {
			return nil, err
		}
		if err := v.declassify(ctx); err != nil {
			return nil, err
		}
	}
	ruled, err := v.levels(ctx)
	denied := new(ruling)
	switch {
	case err != nil || v.engine.Program.deny == nil:
	case ruled.allow:
		ruled, err = v.deny(ctx, ruled)
	case sending: // a view may yet get past the level rules, and must not get past deny
		denied, err = v.deny(ctx, denied)
	}
	if err != nil {
		return nil, err
	}
	v.decidedAt, v.deniedAt = ruled.at, denied.at
	decision := &Decision{Allow: ruled.allow, Rule: ruled.rule, Reason: ruled.reason, Label: v.facts.Label, Declassified: v.declassified != ""}
	if denied.rule != "" {
		decision.Denial = cmp.Or(denied.reason, "a deny rule gives no reason")
	}
	if decision.Classified = v.classified; ruled.allow {
		decision.Reason = v.declassified
	}
	return decision, nil
}

// ruling is what the level rules, or deny, say.
type ruling struct {
	allow        bool
	rule, reason string
	at           syntax.Position
}

// levels applies the level rules. It caches a ruling that depends on the facts alone, so that a message which
// a deny rule has to read does not pay for evaluating the level rules too.
func (v *evaluation) levels(ctx context.Context) (*ruling, error) {
	if explaining := v.rules != nil; explaining {
		return v.askLevels(ctx)
	}
	plan := v.engine.Plan(v.facts)
	if known := plan.levels.Load(); known != nil {
		return known, nil
	}
	outer, own := v.reads, v.engine.Program.reads.NewTracer()
	v.reads = own
	ruled, err := v.askLevels(ctx)
	if v.reads = outer; outer != nil {
		outer.Found |= own.Found
	}
	if err == nil && own.Found == 0 {
		plan.levels.Store(ruled)
	}
	return ruled, err
}

func (v *evaluation) askLevels(ctx context.Context) (*ruling, error) {
	documents, err := v.ask(ctx, v.engine.Program.levels)
	if err != nil {
		return nil, err
	}
	allow := documents[0]
	violations, err := membersOf(builtin.ViolationsPath, documents[1])
	switch {
	case err != nil:
		return nil, err
	case len(violations) > 0:
		first := slices.MinFunc(violations, func(a, b *ast.Term) int { return rankOf(a) - rankOf(b) })
		return &ruling{rule: precedence[rankOf(first)], reason: reasonOf(first), at: v.rules.find(builtin.ViolationsPath, first)}, nil
	case allow == nil:
		return nil, failf("sluice.levels.allow is undefined: give it a default")
	case allow.Value == ast.Boolean(true):
		return &ruling{allow: true, at: v.rules.find(builtin.AllowPath, allow)}, nil
	case allow.Value == ast.Boolean(false):
		return &ruling{rule: RulePolicy, reason: "sluice.levels.allow is false", at: v.rules.find(builtin.AllowPath, allow)}, nil
	}
	return nil, failf("sluice.levels.allow is of type %s: it must be true or false", ast.ValueName(allow.Value))
}

// rankOf places a violation in precedence. A name of the user's own counts as RulePolicy.
func rankOf(violation *ast.Term) int {
	if rank := slices.Index(precedence, textAt(violation, "rule")); rank >= 0 {
		return rank
	}
	return slices.Index(precedence, RulePolicy)
}

func (v *evaluation) deny(ctx context.Context, otherwise *ruling) (*ruling, error) {
	documents, err := v.ask(ctx, v.engine.Program.deny)
	if err != nil {
		return nil, err
	}
	denials, err := membersOf(builtin.DenyPath, documents[0])
	if err != nil || len(denials) == 0 {
		return otherwise, err
	}
	return &ruling{rule: RulePolicy, reason: reasonOf(denials[0]), at: v.rules.find(builtin.DenyPath, denials[0])}, nil
}

// membersOf returns the members of a set or array, in order, and none if it is undefined.
func membersOf(document ast.Ref, term *ast.Term) ([]*ast.Term, error) {
	if term == nil {
		return nil, nil
	}
	members, ok := syntax.ElementsOf(term.Value)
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
		return clip(string(text))
	}
	if reason := textAt(member, "reason"); reason != "" {
		return clip(reason)
	}
	return clip(member.String())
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
