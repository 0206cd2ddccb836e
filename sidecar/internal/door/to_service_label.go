package door

import (
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// liveMessage is all that the question about a message on an ordinary subject is made from.
type liveMessage struct {
	terms *config.Terms
	stamp *judge.Stamp
	label labels.Label
	// spills is set if the label is too high for some field, and no listed field accounts for it.
	spills bool
}

// decide reads the stamp of the message in hand, labels it, and asks the policy.
func (d *ToService) decide(in *arrival) *Verdict {
	j := d.judge
	in.stamp = j.Stamp(in.own)
	terms := j.Terms(in.flow.Subject)
	if in.way == live && !IsReserved(j.System, in.flow.Subject) {
		return d.askLive(in, terms)
	}
	var q judge.Question
	isAdvisory := subject.HasPrefix(in.flow.Subject, streams.EventPrefix)
	switch {
	case in.way == reply:
		q = d.receiving(policy.Deliver, terms, in.stamp.From, d.labelOfReply(in))
		q.IsReply = true
	case in.way >= future:
		q = d.receiving(policy.Get, terms, in.from, d.labelOfFuture(in, terms))
	case isAdvisory: // it repeats requests and responses from all over the account
		q = d.receiving(policy.Deliver, terms, in.stamp.From, in.stamp.Label.Join(j.Lattice.Top()))
	case in.way == live || subject.IsReserved(in.flow.Subject) || in.carried.IsUnknown():
		return j.Refuse(policy.Deliver, report.RuleReserved, "the stream holds Sluice's or the server's own data: no service may read it")
	default:
		q = d.receiving(policy.Deliver, terms, in.stamp.From, atLeast(in.stamp, d.declaredOf(in, terms).Join(in.carried)))
	}
	q.Unlisted = in.way == stored && !j.Service.Subscribes.Matches(in.flow.Subject)
	return j.Ask(&q, in.flow)
}

// receiving returns the question for handing the service data with a label.
func (f *frame) receiving(action policy.Action, terms *config.Terms, from string, label labels.Label) (q judge.Question) {
	q.Action, q.Service, q.From, q.Label = action, f.judge.Service, from, label
	q.Pattern, q.Peer = terms.Pattern, from
	return q
}

// askLive decides a message on an ordinary subject, whose terms it must keep at this end too.
func (d *ToService) askLive(in *arrival, terms *config.Terms) *Verdict {
	stamp := in.stamp
	m := liveMessage{terms: terms, stamp: stamp, label: stamp.Label}
	switch {
	case !stamp.Present || len(in.flow.Header) > 0 && wire.Get(in.flow.Header, wire.StoredSubjectHeader) != nil:
		// What a stream republishes may have been stored long ago.
		m.label = atLeast(stamp, d.declaredOf(in, terms))
	case !stamp.MayDeclassify:
		m.label = atLeast(stamp, terms.Level)
	}
	if stamp.Tracked && stamp.Params == "" && len(terms.Params) > 0 {
		m.spills = !m.label.FlowsTo(d.finder.Declared(terms, in.flow.Payload)) && spills(terms, &in.flow, m.label)
	}
	if d.last.open == nil || d.last.from != m {
		q := d.receiving(policy.Deliver, terms, stamp.From, m.label)
		if q.Context, q.Params = stamp.Context, stamp.Params; m.spills {
			q.Context = m.label
		}
		on(&q, terms)
		d.last.from, d.last.open = m, d.judge.Open(&q)
	}
	return d.judge.Decide(d.last.open, &in.flow)
}

// atLeast returns the label of a message whose subject now declares the given one.
// A stamp stays below that only if the sender's sidecar knew as much, and released it.
func atLeast(stamp *judge.Stamp, declared labels.Label) labels.Label {
	if declared.FlowsTo(stamp.Covered) {
		return stamp.Label
	}
	return stamp.Label.Join(declared)
}

// declaredOf returns what sluice.yaml now gives a message. If a stream has
// republished it, the subject that it was stored under counts too.
//
// An expiry marker repeats the subject of a message whose stamp is gone, so it
// takes the most that the subject could have told.
func (d *ToService) declaredOf(in *arrival, terms *config.Terms) labels.Label {
	label, limit, isMarker := d.finder.Declared(terms, in.flow.Payload), terms.Limit, false
	for name, value := range wire.Fields(in.flow.Header) {
		switch string(name) {
		case wire.StoredSubjectHeader:
			origin := d.judge.System.Terms(value)
			label, limit = label.Join(d.finder.Declared(origin, in.flow.Payload)), limit.Join(origin.Limit)
		case wire.MarkerHeader:
			isMarker = !in.stamp.Present
		}
	}
	if isMarker {
		return label.Join(limit)
	}
	return label
}

func (d *ToService) labelOfReply(in *arrival) labels.Label {
	label, back := in.stamp.Label, in.back
	if !in.stamp.Present {
		label, _ = d.returnsOf(back, &d.scratch)
		in.flow.Payload = streams.WithoutLastID(in.flow.Payload)
	}
	// An inbox that this sidecar did not seal was named by somebody else, and the name is data.
	// An answer without a stamp, such as a stream's ack, may repeat what a forwarding service sent.
	if len(back.Label) > 0 {
		named := d.judge.Parse(string(back.Label))
		if !named.FlowsTo(label) && (!in.stamp.Present && back.IsForwarded() || !d.sealer.Made(back)) {
			label = label.Join(named)
		}
	}
	return label
}

// labelOfFuture joins what the called subject returns now, as for any stored data.
func (d *ToService) labelOfFuture(in *arrival, terms *config.Terms) labels.Label {
	switch mayDeclassify, tracked := d.judge.Trust(in.from); {
	case in.way == failedFuture:
		return in.carried
	case !in.stamp.Present && (mayDeclassify || tracked):
		return in.carried // a record without a stamp does not say whether it was released
	}
	return in.carried.Join(atLeast(in.stamp, terms.Returns))
}
