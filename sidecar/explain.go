package sidecar

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/fields"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Flow is a message to explain.
type Flow struct {
	// To may be empty, for the subject's "to" or else for the sending side alone.
	From, To, Subject string
	// Reply makes it the reply that From sends to a request of To on Subject.
	Reply bool
	// Level is the message's Sluice-Level, and Mark what From has been given so far.
	Level, Mark string
	// Headers holds "Name: value" texts.
	Headers []string
	Payload []byte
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
}

// Explain takes a flow through the sender's sidecar and, if it gets that far, the
// receiver's. It uses the doors that they run, without a bus between them.
func Explain(ctx context.Context, engine *policy.Engine, flow Flow) ([]Hop, error) {
	m, err := flow.message(engine)
	if err != nil {
		return nil, err
	}
	from, err := newOfflineSidecar(ctx, engine, flow.From, flow.Mark)
	if err != nil {
		return nil, err
	}
	terms := engine.System().Terms(m.Subject)
	if flow.To == "" && !flow.Reply {
		flow.To = terms.To
	}
	var to *offlineSidecar
	if flow.To != "" {
		if to, err = newOfflineSidecar(ctx, engine, flow.To, ""); err != nil {
			return nil, err
		}
	}
	if door.IsReserved(engine.System(), flow.Subject) {
		return []Hop{{Service: flow.From, Action: string(policy.Publish), Verdict: audit.Blocked, Rule: report.RuleReserved, Fix: door.ReservedCause}}, nil
	}
	origin := labelOrigin(from.Doors, terms, &flow, &m.Header)
	request := route.Route{Kind: route.Inbox, Use: route.ForReplies, Caller: []byte(flow.To), Target: []byte("_INBOX.explain")}
	back, _ := route.Parse(request.Append(nil, m.Subject))
	var verdict *door.Verdict
	if flow.Reply {
		verdict, _ = from.ToBus.Reply(m, &back, false)
	} else {
		verdict = from.ToBus.Publish(m, m.Subject, streams.DefaultPrefix)
	}
	sent := from.hop(verdict, origin)
	if !verdict.Pass || to == nil {
		return []Hop{sent}, nil
	}
	if flow.Reply {
		verdict, _ = to.ToService.Reply(to, &from.sent, &back, false)
	} else if verdict = to.ToBus.Subscribe(flow.Subject, ""); verdict.Pass {
		verdict = to.ToService.Message(to, &from.sent)
	} else {
		return []Hop{sent, to.hop(verdict, []string{"the ceiling of the subject"})}, nil
	}
	return []Hop{sent, to.hop(verdict, []string{"the stamp from " + flow.From})}, nil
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
	hop := Hop{
		Service: o.Service().Name, Action: string(verdict.Action()), Label: format(verdict.Label), Origin: origin,
		Verdict: verdict.Kind, Rule: verdict.Rule, At: how.At.String(), Reason: how.Decision.Reason,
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

// labelOrigin lists what the sender's labelling joins.
func labelOrigin(doors *door.Doors, terms *config.Terms, flow *Flow, header *wire.Header) (origin []string) {
	add := func(text string) { origin = append(origin, text) }
	for name, value := range wire.Fields(header.Own) {
		add(fmt.Sprintf("the header %s says %s", name, value))
	}
	service, format := doors.Service(), doors.System().Lattice.Format
	name := service.Name
	if service.Labelling == config.Tracked && wire.Get(header.Own, wire.LevelHeader) != nil {
		return append(origin, name+" is tracked, so its headers alone count")
	}
	if len(terms.Entries) == 0 {
		add("the subject is not declared, so it is " + format(labels.Label{}))
	}
	for _, entry := range terms.Entries {
		where := fmt.Sprintf("%s (%s:%d)", entry.Pattern, doors.System().File, entry.Line)
		if flow.Reply {
			add(where + " returns " + format(entry.Returns))
			continue
		}
		add(where + " has level " + format(entry.Level))
		for _, param := range entry.Params {
			if !new(fields.Finder).Declared(&config.Terms{Params: []config.Param{param}}, flow.Payload).IsLowest() {
				add(fmt.Sprintf("the payload may hold %s, which is %s", param.Name, format(param.Label)))
			}
		}
	}
	if service.Labelling == config.Declared {
		return append(origin, name+" is declared, so what it knows does not count")
	}
	return append(origin, fmt.Sprintf("%s is %s, and its mark is %s", name, service.Labelling, format(doors.Mark())))
}
