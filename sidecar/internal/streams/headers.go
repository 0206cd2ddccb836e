package streams

import (
	"bytes"
	"context"
	"encoding/json"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// RequestHeaders are those that go along with an API request or an ack, if they hold a number.
var RequestHeaders = []string{server.JSRequiredApiLevel, server.JSLastConsumerSeq, server.JSLastStreamSeq}

// Effects is what a message's headers make the server do besides storing and
// delivering it. The server matches their names exactly, and so does this.
type Effects struct {
	// Targets and Sources hold each value of Nats-Schedule-Target and Nats-Schedule-Source.
	Targets, Sources []string
	// Schedules holds each Nats-Scheduler, whose subject is purged if Cancels is set.
	Schedules                            []string
	Cancels, Counts, Traces, WipesStream bool
	// Unknown is set for a Nats-* header that is in no row below.
	Unknown bool
}

// serverHeaders has a row for each header under "Nats-" that a service may send.
// Those with nil have no effect to check.
var serverHeaders = map[string]func(effects *Effects, value []byte){
	server.MsgTraceDest:     trace,
	server.JSScheduler:      func(e *Effects, value []byte) { e.Schedules = append(e.Schedules, string(value)) },
	server.JSScheduleNext:   func(e *Effects, value []byte) { e.Cancels = e.Cancels || string(value) == server.JSScheduleNextPurge },
	server.JSScheduleTarget: func(e *Effects, value []byte) { e.Targets = append(e.Targets, string(value)) },
	server.JSScheduleSource: func(e *Effects, value []byte) { e.Sources = append(e.Sources, string(value)) },
	server.JSMessageIncr:    func(e *Effects, _ []byte) { e.Counts = true },
	server.JSMsgRollup:      rollUp,
	server.JSScheduleRollup: rollUp,

	// These steer how the message itself is stored.
	server.JSMsgId: nil, server.JSMessageTTL: nil, server.JSRequiredApiLevel: nil, server.MsgTraceOnly: nil,
	server.JSExpectedStream: nil, server.JSExpectedLastSeq: nil, server.JSExpectedLastMsgId: nil,
	server.JSExpectedLastSubjSeq: nil, server.JSExpectedLastSubjSeqSubj: nil,
	server.JSBatchId: nil, server.JSBatchSeq: nil, server.JSBatchCommit: nil,
	server.JSSchedulePattern: nil, server.JSScheduleTTL: nil, server.JSScheduleTimeZone: nil,

	// These describe a message. A service that passes one on may leave them in.
	"Nats-Service-Error": nil, "Nats-Service-Error-Code": nil,
	server.JSStream: nil, server.JSSubject: nil, server.JSSequence: nil, server.JSTimeStamp: nil,
	server.JSLastSequence: nil, server.JSNumPending: nil, server.JSMsgSize: nil, server.JSMarkerReason: nil,
	server.JSStreamSource: nil, server.JSPullRequestNatsPinId: nil, server.ClientInfoHdr: nil,
	server.JSUpToSequence: nil, server.JSLastConsumerSeq: nil, server.JSLastStreamSeq: nil, server.JSConsumerStalled: nil,
	server.JSPullRequestPendingMsgs: nil, server.JSPullRequestPendingBytes: nil, server.JSResponseType: nil,
	server.MsgTraceHop: nil,
}

func trace(e *Effects, value []byte) {
	// A stream stores a traced message with this value in place of the destination.
	e.Traces = e.Traces || string(value) != server.MsgTraceDestDisabled
}

func rollUp(e *Effects, value []byte) {
	e.WipesStream = e.WipesStream || !bytes.EqualFold(value, []byte(server.JSMsgRollupSubject))
}

// ReadEffects reads a message's header lines. It returns nil if they have none.
func ReadEffects(lines []byte) (effects *Effects) {
	if !bytes.Contains(lines, []byte("Nats-")) {
		return nil
	}
	for name, value := range wire.Fields(lines) {
		note, known := serverHeaders[string(name)]
		if known && note == nil || !subject.HasPrefix(name, "Nats-") {
			continue
		}
		if effects == nil {
			effects = &Effects{}
		}
		if known {
			note(effects, value)
		} else {
			effects.Unknown = true
		}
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
	// A stream in another domain may capture the subject unseen.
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
			if err := p.requirePublish(narrow(all, source), func(string) string { return target }); err != nil {
				return p.RequestPlan, err
			}
		}
	}
	return p.RequestPlan, nil
}

// requireWipe covers a republish too, which passes the header on to whichever stream is there.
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
