package sidecar

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/mark"
	"github.com/sluice/sluice/sidecar/internal/report"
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
// receiver's. It labels and decides with the code that they run.
func Explain(ctx context.Context, engine *policy.Engine, flow Flow) ([]Hop, error) {
	from, header, err := flow.prepare(engine)
	if err != nil {
		return nil, err
	}
	message := policy.Message{Subject: []byte(flow.Subject), Header: header.Lines, Payload: flow.Payload}
	terms := from.Terms(message.Subject)
	if flow.To == "" && !flow.Reply {
		flow.To = terms.To
	}
	var to *judge.Judge
	if flow.To != "" {
		if to, err = offlineJudge(engine, flow.To, ""); err != nil {
			return nil, err
		}
	}
	if isReserved(from, flow.Subject) {
		return []Hop{{Service: flow.From, Action: string(policy.Publish), Verdict: audit.Blocked, Rule: report.RuleReserved, Fix: reservedCause}}, nil
	}
	question := from.Publishing(message, header.Own)
	if flow.Reply {
		question = from.Replying(terms, terms.Returns, header.Own, []byte(flow.To))
	}
	sent, verdict := explainHop(ctx, from, &question, message, labelOrigin(from, terms, &flow, header))
	if !verdict.Pass || to == nil {
		return []Hop{sent}, nil
	}
	stamp := to.Stamp(verdict.Stamp)
	if flow.Reply {
		question = to.Delivering(policy.Deliver, terms, stamp.From, stamp.Label)
	} else {
		subscription := to.Subscribing(flow.Subject, "", !to.Service.Subscribes.Covers(flow.Subject))
		hop, subscribed := explainHop(ctx, to, &subscription, policy.Message{Subject: message.Subject}, []string{"the ceiling of the subject"})
		if !subscribed.Pass {
			return []Hop{sent, hop}, nil
		}
		question = to.Receiving(terms, stamp, stamp.Label)
	}
	received, _ := explainHop(ctx, to, &question, message, []string{"the stamp from " + flow.From})
	return []Hop{sent, received}, nil
}

func (f *Flow) prepare(engine *policy.Engine) (*judge.Judge, *wire.Header, error) {
	if err := subject.Check(f.Subject); err != nil {
		return nil, nil, fmt.Errorf("bad subject %q: %w", f.Subject, err)
	}
	var block wire.Message
	if f.Level != "" {
		if _, err := engine.System().Lattice.Parse(f.Level); err != nil {
			return nil, nil, err
		}
		block.Lines = wire.AppendField(nil, wire.LevelHeader, f.Level)
	}
	for _, line := range f.Headers {
		block.Lines = append(append(block.Lines, line...), "\r\n"...)
	}
	header := new(wire.Header)
	if !header.Parse(block.AppendHeader(nil)) {
		return nil, nil, errors.New(`a header is malformed: write it as "Name: value"`)
	}
	from, err := offlineJudge(engine, f.From, f.Mark)
	return from, header, err
}

// offlineJudge returns a judge that reports to nobody, for a service that has been given seen.
func offlineJudge(engine *policy.Engine, service, seen string) (*judge.Judge, error) {
	view, err := judge.NewView(engine, service)
	if err != nil {
		return nil, err
	}
	known, err := mark.Open("", service, view.Lattice, false)
	if err == nil && seen != "" {
		var label labels.Label
		if label, err = view.Lattice.Parse(seen); err == nil {
			_, err = known.Raise(view.Lattice, label)
		}
	}
	return judge.New(view, known, report.New(service, new(audit.Feed), slog.New(slog.DiscardHandler), nil)), err
}

func explainHop(ctx context.Context, j *judge.Judge, q *judge.Question, message policy.Message, origin []string) (Hop, *judge.Verdict) {
	verdict, how := j.Explain(ctx, q, message)
	for _, step := range how.Steps {
		text := fmt.Sprintf("%s at %s takes it from %s to %s", step.Rule, step.At, j.Lattice.Format(step.Before), j.Lattice.Format(step.After))
		if step.Reason != "" {
			text += ": " + step.Reason
		}
		origin = append(origin, text)
	}
	hop := Hop{
		Service: j.Service.Name, Action: string(q.Action), Label: j.Lattice.Format(verdict.Label), Origin: origin,
		Verdict: verdict.Kind, Rule: verdict.Rule, At: how.At.String(), Reason: how.Decision.Reason,
	}
	switch verdict.Rule {
	case policy.RulePolicyError:
		hop.Reason = cmp.Or(how.Detail, hop.Reason)
	case "", policy.RulePolicy:
	default:
		hop.Fix = j.Fix(verdict)
	}
	return hop, verdict
}

// labelOrigin lists what the sender's labelling joins.
func labelOrigin(j *judge.Judge, terms *config.Terms, flow *Flow, header *wire.Header) (origin []string) {
	add := func(text string) { origin = append(origin, text) }
	for name, value := range wire.Fields(header.Own) {
		add(fmt.Sprintf("the header %s says %s", name, value))
	}
	name, format := j.Service.Name, j.Lattice.Format
	if j.Service.Labelling == config.Tracked && wire.Get(header.Own, wire.LevelHeader) != nil {
		return append(origin, name+" is tracked, so its headers alone count")
	}
	if len(terms.Entries) == 0 {
		add("the subject is not declared, so it is " + format(labels.Label{}))
	}
	for _, entry := range terms.Entries {
		where := fmt.Sprintf("%s (%s:%d)", entry.Pattern, j.System.File, entry.Line)
		if flow.Reply {
			add(where + " returns " + format(entry.Returns))
			continue
		}
		add(where + " has level " + format(entry.Level))
		for _, param := range entry.Params {
			if !j.Declared(&config.Terms{Params: []config.Param{param}}, flow.Payload).IsLowest() {
				add(fmt.Sprintf("the payload may hold %s, which is %s", param.Name, format(param.Label)))
			}
		}
	}
	if j.Service.Labelling == config.Declared {
		return append(origin, name+" is declared, so what it knows does not count")
	}
	return append(origin, fmt.Sprintf("%s is %s, and its mark is %s", name, j.Service.Labelling, format(j.Mark())))
}
