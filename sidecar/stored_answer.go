package sidecar

import (
	"bytes"

	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// isOperatorsAnswer reports whether the message in hand, which came on an ordinary
// subject, is the server's answer to a client without a sidecar. No service is given those.
func (r *receiver) isOperatorsAnswer(f *wire.Frame) bool {
	return len(r.header.Own) == 0 && streams.IsAnswer(f.Payload) && looksLikeInbox(string(f.Subject))
}

// deliverResponse hands over the server's answer to a JetStream request.
func (r *receiver) deliverResponse(sub *subscription, f *wire.Frame, back *route.Route) {
	if !r.sealer.Made(back) {
		return
	}
	response := streams.Response(back.Use)
	out := wire.Message{Subject: back.Target, Status: r.header.Status, Lines: r.header.Lines, Payload: f.Payload}
	var err error
	switch {
	case r.isNoResponders(f):
	case response == streams.Pulled && r.isStatus(f):
		if r.continuePull(sub, f, back) {
			return
		}
		out.Lines = sub.owed.settle(r.header.StatusCode(), out.Lines)
	case response == streams.Direct || response == streams.BareDirect:
		err = r.readDirect(&out, back)
	case len(r.header.Own) > 0 || response == streams.Pulled:
		return // not the server's
	case response == streams.Message || response == streams.BareMessage:
		err = r.readGot(&out, back)
	case response == streams.SubjectCounts:
		err = r.admitAbout(back, streams.ListedCeiling(f.Payload, r.judge.System))
	case response == streams.StreamListing:
		out.Payload, err = streams.HideFutures(f.Payload)
	case response == streams.Consumers:
		out.Payload, err = streams.HideFilters(streams.ShowDeliverSubjects(f.Payload, r.sidecar.name), r.shownFilter)
	default:
		out.Payload = streams.ShowDeliverSubjects(f.Payload, r.sidecar.name)
	}
	if err != nil {
		out = *streams.Failure(back.Target, response, err)
	}
	sub.emit(&out)
}

// shownFilter returns a consumer's filter or, if the service may not read there,
// only the declared pattern that it lies in. To be shown more than that raises it.
func (r *receiver) shownFilter(filter string) string {
	terms := r.judge.System.Floor(filter)
	if terms.Ceiling.IsLowest() || filter == terms.Pattern {
		return filter
	}
	verdict := r.judge.Read(filter, terms.Ceiling, false)
	if verdict.Pass && r.judge.Admit(verdict, policy.Message{Subject: []byte(filter)}, "").Pass {
		return filter
	}
	return terms.Pattern
}

// admitAbout admits an answer that tells of stored data without holding a
// message. It takes the ceiling that the request was checked against.
func (r *receiver) admitAbout(back *route.Route, further labels.Label) error {
	message := policy.Message{Subject: back.First(&r.requested)}
	label := r.judge.Parse(string(back.Label)).Join(further)
	if label.IsLowest() {
		return nil
	}
	return r.admitStored(r.judge.Hand(policy.Deliver, "", label, true, message), message)
}

func (r *receiver) admitStored(verdict *judge.Verdict, message policy.Message) error {
	if verdict = r.judge.Admit(verdict, message, ""); !verdict.Pass {
		return streams.Blocked(verdict.Rule, withheldFix)
	}
	return nil
}

// admitGot admits a message that a get returned from one of the named streams, and
// returns the Sluice-* headers to show with it.
func (r *receiver) admitGot(message policy.Message, own []byte, from ...string) (shown []byte, err error) {
	j, stamp := r.judge, r.judge.Stamp(own)
	var carried labels.Label
	for _, stream := range from {
		if stamp.Present {
			break
		}
		moved, err := r.sidecar.streams.Moved(r.sidecar.ctx, streams.Request{System: j.System, Service: j.Service}, stream, "")
		if err != nil {
			return nil, err
		}
		carried = carried.Join(moved.Label(message.Subject))
	}
	verdict := judgeStoredMessage(j, message, stamp, carried)
	return j.AppendShown(nil, verdict, stamp), r.admitStored(verdict, message)
}

func (r *receiver) readDirect(out *wire.Message, back *route.Route) (err error) {
	// A mirror may have answered. The server's own headers follow any that were stored.
	message := policy.Message{Header: out.Lines, Payload: out.Payload}
	var from []string
	for name, value := range wire.Fields(out.Lines) {
		switch string(name) {
		case wire.StoredSubjectHeader:
			message.Subject = value
		case wire.StreamHeader:
			from = append(from, string(value))
		}
	}
	if message.Subject == nil {
		return r.admitAbout(back, r.judge.Stamp(r.header.Own).Label)
	}
	out.Own, err = r.admitGot(message, r.header.Own, from...)
	if streams.Response(back.Use) == streams.BareDirect {
		out.Status, out.Own, out.Lines = nil, nil, nil
	}
	return err
}

func (r *receiver) readGot(out *wire.Message, back *route.Route) error {
	got, err := streams.ParseGot(out.Payload)
	if err != nil {
		return err
	}
	if got.Subject == "" {
		return r.admitAbout(back, labels.Label{})
	}
	var header wire.Header
	message := policy.Message{Subject: []byte(got.Subject), Payload: got.Payload}
	if !header.Parse(got.Header) {
		return r.admitStored(r.judge.Refuse(policy.Deliver, report.RuleLimit, malformedCause), message)
	}
	message.Header = header.Lines
	requested := back.First(&r.requested)
	shown, err := r.admitGot(message, header.Own, string(requested[bytes.LastIndexByte(requested, '.')+1:]))
	if err != nil {
		return err
	}
	var block []byte
	if stored := (wire.Message{Status: header.Status, Own: shown, Lines: header.Lines}); stored.HeaderSize() > 0 && streams.Response(back.Use) == streams.Message {
		block = stored.AppendHeader(nil)
	}
	out.Payload, err = got.WithHeader(block)
	return err
}
