package door

import (
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// undeclared is the terms under which no sealed text is opened.
var undeclared = new(config.Terms)

// openSealed opens the sealed text in a face that has the given label, and returns the label with what was opened.
// So the policy judges the values, and the mark covers them before the service sees them.
func (d *ToService) openSealed(f *face, terms *config.Terms, label labels.Label) labels.Label {
	j := d.judge
	if j.Seals == nil || !label.FlowsTo(j.Service.Clearance) && !j.Service.Audit {
		return label
	}
	// Whoever answers can rewrite the requested subject in a route, and could in that way choose the paths at which
	// text is opened.
	if f.way == reply && len(terms.ReturnsSealed) > 0 && !d.signer.Made(f.back) {
		terms = undeclared
	}
	reader := view.Reader{Clearance: j.Service.Clearance, Keys: j.Seals, Never: j.System.NeverRelease}
	if f.opened = f.opener.Open(&reader, terms, f.isReply(), &f.body); f.opened == nil {
		return label
	}
	f.openedBody.Reset(f.body.Format(), f.opened.Header, f.opened.Body)
	f.flow.Header, f.flow.Payload, f.flow.Body, f.labelUnopened = f.opened.Header, f.opened.Body, &f.openedBody, label
	return label.Join(f.opened.Label)
}

// judgeOpening refuses a live message with text that does not open at a declared path, as the service
// would take that for the value. A stored one passes, since refusing it would stop a consumer for good.
func (d *ToService) judgeOpening(f *face, verdict *Verdict) *Verdict {
	if len(f.opened.Failures) == 0 || f.way > reply {
		return verdict
	}
	failure := f.opened.WorstFailure()
	if failure.Secret == nil {
		return verdict
	}
	return d.judge.OverruleUnlessAuditing(verdict, report.RuleSealed, notOpenedCause(failure))
}

func notOpenedCause(failure view.Failure) string {
	if failure.Secret == nil {
		return "sealed text was not opened: " + failure.Cause.Error() + "; to open it, declare its path under sealed or returns_sealed"
	}
	return "sealed text does not open as " + failure.Secret.Name + ": " + failure.Cause.Error() + "; " + report.RemedyFor(failure.Cause)
}

// appendOpenedLabels appends the lines that give a service the labels of a face's parts, with the opened fields raised.
// It appends none if one of those has no plain name, and the service must then take every part to be as high as the whole.
func (d *ToService) appendOpenedLabels(lines []byte, f *face) []byte {
	if slices.ContainsFunc(f.opened.Fields, func(field *config.Param) bool { return field.Path == nil || strings.ContainsAny(field.Name, `*>"`) }) {
		return lines
	}
	j, context, items := d.judge, f.stamp.Label, []string{f.stamp.Params}
	// Once any field is listed, the context stands for the others. Until then they had the label of the whole.
	if f.stamp.HasContext && f.stamp.Params != "" {
		context = f.stamp.Context
	}
	for _, field := range slices.Compact(slices.Clone(f.opened.Fields)) {
		// Unless its sender labelled the fields one by one, the text may be there because of anything that the message holds.
		items = append(items, field.Name+"="+j.Lattice.Format(field.Label.Join(f.stamp.Label)))
	}
	params, _ := j.Params(strings.Join(items, ";"), labels.Label{})
	lines = wire.AppendField(lines, wire.ContextHeader, j.Lattice.Format(context))
	return wire.AppendField(lines, wire.ParamsHeader, strings.ReplaceAll(params, ";", "; "))
}
