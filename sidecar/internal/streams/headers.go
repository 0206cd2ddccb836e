package streams

import (
	"bytes"
	"context"
	"encoding/json"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/natsheader"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// RequestHeaders lists the only headers that are forwarded with an API request or an ack, and then only if
// their value is a number.
var RequestHeaders = []string{server.JSRequiredApiLevel, server.JSLastConsumerSeq, server.JSLastStreamSeq}

// Effects is what a message's headers make the server do besides storing and
// delivering it.
type Effects struct {
	// Targets and Sources hold each value of Nats-Schedule-Target and Nats-Schedule-Source.
	Targets, Sources []string
	// Schedules holds each Nats-Scheduler, whose subject is purged if Cancels is set.
	Schedules                            []string
	Cancels, Counts, Traces, WipesStream bool
	// Unknown is set for a Nats-* header that has no row in [natsheader].
	Unknown bool
}

func (e *Effects) add(effect natsheader.Effect, value []byte) {
	switch effect {
	case natsheader.Traces:
		// A stream stores a traced message with this value in place of the destination.
		e.Traces = e.Traces || string(value) != server.MsgTraceDestDisabled
	case natsheader.Counts:
		e.Counts = true
	case natsheader.RollsUp:
		e.WipesStream = e.WipesStream || !bytes.EqualFold(value, []byte(server.JSMsgRollupSubject))
	case natsheader.NamesSchedule:
		e.Schedules = append(e.Schedules, string(value))
	case natsheader.CancelsSchedule:
		e.Cancels = e.Cancels || string(value) == server.JSScheduleNextPurge
	case natsheader.SetsScheduleTarget:
		e.Targets = append(e.Targets, string(value))
	case natsheader.SetsScheduleSource:
		e.Sources = append(e.Sources, string(value))
	default:
		e.Unknown = true
	}
}

// ReadEffects reads a message's header lines. It returns nil if they have none.
func ReadEffects(lines []byte) (effects *Effects) {
	if !bytes.Contains(lines, []byte("Nats-")) {
		return nil
	}
	for name, value := range wire.Fields(lines) {
		effect := natsheader.Find(name, value).Effect
		if effect == natsheader.None || !subject.HasPrefix(name, "Nats-") {
			continue
		}
		if effects == nil {
			effects = &Effects{}
		}
		effects.add(effect, value)
	}
	return effects
}

// ExpectsAck reports whether a request on name can only be meant for a stream,
// so that its sender will read the answer as a publish acknowledgement.
func ExpectsAck(name, lines []byte) bool {
	for header := range wire.Fields(lines) {
		if subject.HasPrefix(header, "Nats-Expected-") || string(header) == server.JSBatchId {
			return true
		}
	}
	return subject.HasPrefix(name, "$KV.") || subject.HasPrefix(name, "$O.")
}

// PlanEffects returns the checks for a message on name that wipes its stream or
// schedules a copy of another subject.
func (g *Gate) PlanEffects(ctx context.Context, request Request, name string, effects *Effects) (RequestPlan, error) {
	p := &planner{Request: request, ctx: ctx, gate: g}
	p.Fresh = true
	query, err := json.Marshal(server.JSApiStreamNamesRequest{Subject: name})
	if err != nil {
		return p.RequestPlan, err
	}
	found, err := ask[server.JSApiStreamNamesResponse](ctx, g, p.Prefix+".STREAM.NAMES", query)
	if IsMissing(err) {
		found = &server.JSApiStreamNamesResponse{}
	} else if err != nil {
		return p.RequestPlan, err
	}
	// A stream in another domain may capture the subject without showing up here, and it could hold anything.
	all := []storedPattern{anything}
	for _, p.stream = range found.Streams {
		stored, err := p.storedPatterns()
		if err == nil && effects.WipesStream {
			err = p.requireWipe(stored)
		}
		if err != nil {
			return p.RequestPlan, err
		}
		all = append(all, stored...)
	}
	for _, source := range effects.Sources {
		if subject.Check(source) != nil || subject.IsReserved(source) {
			return p.RequestPlan, errReservedTarget
		}
		if err := p.requireWhole(all, source); err != nil {
			return p.RequestPlan, err
		}
		for _, target := range effects.Targets {
			if err := p.requirePublish(narrow(all, source), destination{pattern: target}); err != nil {
				return p.RequestPlan, err
			}
		}
	}
	return p.RequestPlan, nil
}

// requireWipe adds the checks for a rollup that empties the stream. If the stream republishes, the header
// goes with the copy and could wipe any other stream too.
func (p *planner) requireWipe(stored []storedPattern) error {
	config, err := p.streamConfig(p.Prefix, p.stream)
	if err != nil {
		return err
	}
	if config.RePublish != nil {
		stored = append(stored, anything)
	}
	return p.requireAll(stored)
}
