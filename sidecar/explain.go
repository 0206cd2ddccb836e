package sidecar

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Flow is a message to explain.
type Flow struct {
	// To names the receiver. If it is empty, the subject's "to" is used, and without that only the sender's
	// side is explained.
	From, To, Subject string
	// Reply makes it the reply that From sends to a request of To on Subject.
	Reply bool
	// Level is the message's Sluice-Level header, and Mark is the sender's high-water mark.
	Level, Mark string
	// Headers holds "Name: value" texts.
	Headers []string
	Payload []byte
	// Keyring gives the sidecars their keys. Without it they get throwaway ones.
	Keyring keyring.Source
}

// Hop is what one sidecar decides about a Flow.
type Hop struct {
	Service string `json:"service"`
	Action  string `json:"action"`
	Label   string `json:"label"`
	// Origin tells, step by step, how the label arose.
	Origin  []string      `json:"origin"`
	Verdict audit.Verdict `json:"verdict"`
	Rule    string        `json:"rule,omitempty"`
	// At is the file and line of the deciding rule.
	At     string `json:"at,omitempty"`
	Reason string `json:"reason,omitempty"`
	Fix    string `json:"fix,omitempty"`
	// Faces lists the whole message and its views. It is set on the sender's hop, if the message has views,
	// and Withheld then names the services that get nothing.
	Faces    []Face   `json:"faces,omitempty"`
	Withheld []string `json:"withheld_from,omitempty"`
	// NoView says why a release that names the subject does not apply.
	NoView string `json:"no_view,omitempty"`
	// SealedFields is set on the receiver's hop.
	SealedFields
}

// Explain takes a flow through the sender's sidecar and, if it gets that far, the
// receiver's. It uses the doors that they run, without a bus between them.
func Explain(ctx context.Context, engine *policy.Engine, flow Flow) ([]Hop, error) {
	if flow.To == "" && !flow.Reply {
		flow.To = engine.System().Terms([]byte(flow.Subject)).To
	}
	trip, err := flow.take(ctx, engine)
	if err != nil {
		return nil, err
	}
	if trip.sent == nil {
		return []Hop{{Service: flow.From, Action: string(policy.Publish), Verdict: audit.Blocked, Rule: report.RuleReserved, Fix: door.ReservedCause}}, nil
	}
	hops := []Hop{trip.from.hop(trip.sent, trip.origin)}
	faces, whyNot := trip.from.ToBus.Faces()
	if hops[0].NoView = whyNot; len(faces) > 0 {
		hops[0].Origin = append(hops[0].Origin, "a view is "+engine.System().Lattice.Format(faces[len(faces)-1].Verdict.Label))
	}
	switch {
	case trip.received == nil:
	case trip.received.Action() == policy.Subscribe:
		hops = append(hops, trip.to.hop(trip.received, []string{"the highest label that the subject may carry"}))
	default:
		hops = append(hops, trip.to.hop(trip.received, []string{"the stamp from " + flow.From}))
	}
	return hops, explainFaces(ctx, engine, flow, &hops[0])
}

// trip is one message's way through two sidecars.
type trip struct {
	from, to *offlineSidecar
	origin   []string
	// sent and received are the verdicts of the two sidecars. Sent is nil for a reserved subject, and
	// received is nil if the message did not reach the second.
	sent, received *door.Verdict
}

func (f *Flow) take(ctx context.Context, engine *policy.Engine) (t trip, err error) {
	m, err := f.message(engine)
	if err != nil {
		return t, err
	}
	if t.from, err = newOfflineSidecar(ctx, engine, f.Keyring, f.From, f.Mark); err == nil && f.To != "" {
		t.to, err = newOfflineSidecar(ctx, engine, f.Keyring, f.To, "")
	}
	if err != nil || door.IsReserved(engine.System(), f.Subject) {
		return t, err
	}
	if t.from.Explain(ctx); t.to != nil {
		t.to.Explain(ctx)
	}
	t.origin = labelOrigin(t.from, engine.System().Terms(m.Subject), f, &m.Header)
	back := f.wayBack(t.to)
	if t.sent = t.from.publish(m, &back, f.Reply); !t.sent.Pass || t.to == nil {
		return t, nil
	}
	if f.Reply {
		t.received = t.to.ToService.Reply(t.to, nil, &t.from.sent, &back)
	} else if t.received = t.to.ToBus.Subscribe(f.Subject, ""); t.received.Pass {
		t.received = t.to.ToService.Message(t.to, &t.from.sent)
	}
	return t, nil
}

// wayBack returns the route of a reply to the caller, which is nil if it has no sidecar.
func (f *Flow) wayBack(caller *offlineSidecar) route.Route {
	if caller != nil {
		return caller.ExampleRoute([]byte(f.Subject))
	}
	request := route.Route{Kind: route.Inbox, Use: route.ForReplies, Target: []byte("_INBOX.explain")}
	back, _ := route.Parse(request.Append(nil, []byte(f.Subject))) // it was just written
	return back
}

func (f *Flow) message(engine *policy.Engine) (*door.Message, error) {
	if err := subject.Check(f.Subject); err != nil {
		return nil, fmt.Errorf("bad subject %q: %w", f.Subject, err)
	}
	var block wire.Message
	if f.Level != "" {
		if _, err := engine.System().Lattice.Parse(f.Level); err != nil {
			return nil, err
		}
		block.Lines = wire.AppendField(nil, wire.LevelHeader, f.Level)
	}
	for _, line := range f.Headers {
		block.Lines = append(append(block.Lines, line...), "\r\n"...)
	}
	m := &door.Message{Frame: wire.Frame{Subject: []byte(f.Subject), Payload: f.Payload}}
	if !m.Parse(block.AppendHeader(nil)) {
		return nil, errors.New(`a header is malformed: write it as "Name: value"`)
	}
	return m, nil
}

func (o *offlineSidecar) hop(verdict *door.Verdict, origin []string) Hop {
	format, how := o.System().Lattice.Format, cmp.Or(verdict.How, new(policy.Explanation))
	for _, step := range how.Steps {
		text := fmt.Sprintf("%s at %s takes it from %s to %s", step.Rule, step.At, format(step.Before), format(step.After))
		if step.Reason != "" {
			text += ": " + step.Reason
		}
		origin = append(origin, text)
	}
	if len(o.sealed.Opened) > 0 {
		origin = append(origin, "the sealed text at "+strings.Join(o.sealed.Opened, ", ")+" is opened, so its secret's label counts")
	}
	hop := Hop{
		Service: o.Service().Name, Action: string(verdict.Action()), Label: format(verdict.Label), Origin: origin,
		Verdict: verdict.Kind, Rule: verdict.Rule, At: how.At.String(), Reason: how.Decision.Reason, SealedFields: o.sealed,
	}
	if verdict.BreaksPromise() {
		hop.Reason = ""
	}
	switch verdict.Rule {
	case policy.RulePolicyError:
		hop.Reason = cmp.Or(how.Detail, hop.Reason)
	case "", policy.RulePolicy:
	default:
		hop.Fix = o.Fix(verdict)
	}
	return hop
}

// labelOrigin describes, one to a line, the things that the sender's sidecar joins to label the message.
func labelOrigin(doors *offlineSidecar, terms *config.Terms, flow *Flow, header *wire.Header) (origin []string) {
	add := func(line string) { origin = append(origin, line) }
	for name, value := range wire.Fields(header.Own) {
		add(fmt.Sprintf("the header %s says %s", name, value))
	}
	service, text := doors.Service(), doors.System().Lattice.Format
	name := service.Name
	if service.Labelling == config.Tracked && wire.Get(header.Own, wire.LevelHeader) != nil {
		return append(origin, name+" has labelling: tracked, so its headers alone count")
	}
	if len(terms.Entries) == 0 {
		add("the subject is not in sluice.yaml, so it is " + text(labels.Label{}))
	}
	var body format.Body
	body.Reset(terms.FormatOf(flow.Reply), header.Lines, flow.Payload)
	for _, entry := range terms.Entries {
		where := fmt.Sprintf("%s (%s:%d)", entry.Pattern, doors.System().File, entry.Line)
		params := slices.Concat(entry.Sealed, entry.Params)
		if flow.Reply {
			params = slices.Concat(entry.ReturnsSealed, entry.ReturnFields)
			add(where + " returns " + text(entry.Returns))
		} else {
			add(where + " has level " + text(entry.Level))
		}
		for _, param := range params {
			if !new(view.Finder).Held([]config.Param{param}, &body).IsLowest() {
				add(fmt.Sprintf("the payload may hold %s, which is %s", param.Name, text(param.Label)))
			}
		}
	}
	if service.Labelling == config.Declared {
		return append(origin, name+" has labelling: declared, so what it knows does not count")
	}
	return append(origin, fmt.Sprintf("%s is %s, and its mark is %s", name, service.Labelling, text(doors.Mark())))
}
