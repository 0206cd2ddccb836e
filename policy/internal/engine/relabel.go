package engine

import (
	"context"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/syntax"
)

func (v *evaluation) classify(ctx context.Context) error {
	if v.engine.Program.classify == nil {
		return nil
	}
	documents, err := v.ask(ctx, v.engine.Program.classify)
	if err != nil {
		return err
	}
	members, err := membersOf(builtin.ClassifyPath, documents[0])
	if err != nil {
		return err
	}
	for _, member := range members {
		at := v.rules.find(builtin.ClassifyPath, member)
		label, err := v.label("classify", member, at)
		if err != nil {
			return err
		}
		before := v.facts.Label
		v.facts.Label, v.classified = before.Join(label), v.classified.Join(label)
		v.steps = append(v.steps, Step{Rule: "classify", Before: before, After: v.facts.Label, At: at})
	}
	return nil
}

func (v *evaluation) declassify(ctx context.Context) error {
	if v.engine.Program.declassify == nil {
		return nil
	}
	documents, err := v.ask(ctx, v.engine.Program.declassify)
	release := documents[0]
	if err != nil || release == nil {
		return err
	}
	at := v.rules.find(builtin.DeclassifyPath, release)
	target, reason := release.Get(ast.InternedTerm("to")), clip(textAt(release, "reason"))
	if target == nil || strings.TrimSpace(reason) == "" {
		return &failure{reason: `declassify must be {"to": label, "reason": text}`, at: at}
	}
	to, err := v.label("declassify", target, at)
	if err != nil {
		return err
	}
	before := v.facts.Label
	// Drop the labels of single fields only if the label really falls. Otherwise a declassify that changes
	// nothing, and so is never audited, could switch off the check on those fields.
	if after := before.Meet(to); after != before {
		v.facts.Label, v.facts.Context, v.facts.Params = after, v.facts.Context.Meet(to), ""
		v.declassified = reason
	}
	v.steps = append(v.steps, Step{Rule: "declassify", Before: before, After: v.facts.Label, Reason: reason, At: at})
	return nil
}

// label reads a label that a rule gave as text or as an object.
func (v *evaluation) label(rule string, term *ast.Term, at syntax.Position) (labels.Label, error) {
	text, _ := term.Value.(ast.String)
	names := []string{string(text)}
	if _, isObject := term.Value.(ast.Object); isObject {
		names[0] = textAt(term, "level")
		if list := term.Get(ast.InternedTerm("tags")); list != nil {
			tags, ok := syntax.ConstantStrings(list, true)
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
