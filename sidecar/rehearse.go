package sidecar

import (
	"context"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/door"
)

// Rehearsal is the sidecars of a whole system, with their real doors and no bus between them. Where
// [Explain] starts afresh for each message, these keep their marks. It is for one goroutine.
type Rehearsal struct {
	engine   *policy.Engine
	sidecars map[string]*offlineSidecar
}

// Outcome is how a flow ends in a [Rehearsal].
type Outcome struct {
	// Rule is set if the flow is blocked, and Label is then the one that it was refused at.
	Rule  string
	Label labels.Label
	// Fix says what to change. NoView says why a release gave no view, or a smaller one, and names no value.
	Fix, NoView string
	// Header and Payload are what the receiver is given. Header has "Name: value\r\n" lines.
	Header, Payload []byte
}

// Rehearse returns the sidecars of all the services of engine, with throwaway keys.
func Rehearse(ctx context.Context, engine *policy.Engine) (*Rehearsal, error) {
	r := &Rehearsal{engine, map[string]*offlineSidecar{}}
	for _, name := range engine.System().ServiceNames() {
		sidecar, err := newOfflineSidecar(ctx, engine, nil, name, "")
		if err != nil {
			return nil, err
		}
		r.sidecars[name] = sidecar
	}
	return r, nil
}

// Mark returns a service's high-water mark so far.
func (r *Rehearsal) Mark(service *config.Service) labels.Label {
	return r.sidecars[service.Name].Mark()
}

// Send takes a message through the sidecar of From and, if it names one, that of To. A flow without From is
// one from a client without a sidecar. The flow's Mark and Keyring are ignored.
func (r *Rehearsal) Send(flow Flow) (Outcome, error) {
	m, err := flow.message(r.engine)
	if err != nil {
		return Outcome{}, err
	}
	from, to := r.sidecars[flow.From], r.sidecars[flow.To]
	back := flow.wayBack(to)
	var outcome Outcome
	if from != nil {
		if sent := from.publish(m, &back, flow.Reply); !sent.Pass {
			return from.outcomeOf(sent), nil
		}
		m, outcome.NoView = &from.sent, from.ToBus.MissingView()
	}
	if to == nil {
		return outcome, nil
	}
	var received *door.Verdict
	if flow.Reply {
		received = to.ToService.Reply(to, nil, m, &back)
	} else {
		received = to.ToService.Message(to, m)
	}
	if received == nil { // it is no flow, but the server's own
		return Outcome{}, nil
	}
	if received.Pass {
		outcome.Header, outcome.Payload = to.given.Lines, to.given.Payload
	} else if outcome = to.outcomeOf(received); from != nil {
		_, outcome.NoView = from.ToBus.Faces()
	}
	return outcome, nil
}

// Subscribe decides whether a service may subscribe to pattern, in a queue group unless that is "".
func (r *Rehearsal) Subscribe(service *config.Service, pattern, queue string) Outcome {
	sidecar := r.sidecars[service.Name]
	return sidecar.outcomeOf(sidecar.ToBus.Subscribe(pattern, queue))
}

// Read decides whether a service may read what a stream holds under pattern.
func (r *Rehearsal) Read(service *config.Service, pattern string) Outcome {
	sidecar := r.sidecars[service.Name]
	return sidecar.outcomeOf(sidecar.ExampleRead(pattern))
}

func (o *offlineSidecar) outcomeOf(verdict *door.Verdict) Outcome {
	if verdict.Pass {
		return Outcome{}
	}
	outcome := Outcome{Label: verdict.Label, Rule: verdict.Rule, Fix: o.Fix(verdict)}
	if verdict.Rule == policy.RulePolicy || verdict.Rule == policy.RulePolicyError {
		outcome.Fix = "the policy says: " + verdict.Reason()
	}
	return outcome
}
