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
	face   string
}

// judgeFace labels the face in hand, whose stamp has been read, and asks the policy.
func (d *ToService) judgeFace(in *arrival) *Verdict {
	j := d.judge
	terms := j.Terms(in.flow.Subject)
	if in.way == live && !IsReserved(j.System, in.flow.Subject) {
		return d.askLive(in, terms)
	}
	var q judge.Question
	isAdvisory := subject.HasPrefix(in.flow.Subject, streams.EventPrefix)
	switch {
	case in.way == reply:
		q = d.receiving(policy.Deliver, terms, in.stamp.From, d.labelOfReply(in))
		q.IsReply, q.Format = true, terms.ReturnsFormat
	case in.way >= future:
		q = d.receiving(policy.Get, terms, in.from, d.labelOfFuture(in, terms))
		q.Format = terms.ReturnsFormat
	case isAdvisory: // it repeats requests and responses from all over the account
		q = d.receiving(policy.Deliver, terms, in.stamp.From, in.stamp.Label.Join(j.Lattice.Top()))
	case in.way == live || subject.IsReserved(in.flow.Subject) || in.carried.IsUnknown():
		return j.Refuse(policy.Deliver, report.RuleReserved, "the stream holds Sluice's or the server's own data: no service may read it")
	default:
		q = d.receiving(policy.Deliver, terms, in.stamp.From, d.labelOfStored(in, terms, in.carried))
	}
	q.Unlisted = in.way == stored && !j.Service.Subscribes.Matches(in.flow.Subject)
	q.Face = in.face()
	q.View = q.Face != ""
	return j.Ask(&q, in.flow)
}

// receiving returns the question for handing the service data with a label.
func (f *frame) receiving(action policy.Action, terms *config.Terms, from string, label labels.Label) (q judge.Question) {
	q.Action, q.Service, q.From, q.Label = action, f.judge.Service, from, label
	q.Pattern, q.Peer, q.Format = terms.Pattern, from, terms.Format
	return q
}

// askLive decides a message on an ordinary subject, whose terms it must keep at this end too.
func (d *ToService) askLive(in *arrival, terms *config.Terms) *Verdict {
	stamp := in.stamp
	m := liveMessage{terms: terms, stamp: stamp, label: stamp.Label, face: in.face()}
	switch {
	case !stamp.Present || len(in.flow.Header) > 0 && wire.Get(in.flow.Header, wire.StoredSubjectHeader) != nil:
		// What a stream republishes may have been stored long ago.
		m.label = d.labelOfStored(in, terms, labels.Label{})
	case in.trimmed:
		m.label = in.rest
	case m.face != "":
		m.label = m.label.Join(terms.Level)
	case !stamp.MayDeclassify:
		m.label = atLeast(stamp, terms.Level)
	}
	if stamp.Tracked && stamp.Params == "" && len(terms.Params) > 0 && m.face == "" && !in.closed {
		m.spills = !m.label.FlowsTo(d.finder.Declared(terms, in.flow.Payload).Join(terms.Limit)) && d.spills(terms, &in.flow, m.label)
	}
	last := d.last.of(m.face != "")
	if last.open == nil || last.from != m {
		q := d.receiving(policy.Deliver, terms, stamp.From, m.label)
		if q.Face, q.View = m.face, m.face != ""; m.spills {
			q.Context = m.label
		} else if !q.View {
			q.Context, q.Params = stamp.Context, stamp.Params
		}
		setSubjectBounds(&q, terms)
		last.from, last.open = m, d.judge.Open(&q)
	}
	return d.judge.Decide(last.open, &in.flow)
}

// atLeast returns the label of a message whose subject now declares the given one.
// A stamp stays below that only if the sender's sidecar knew as much, and released it.
func atLeast(stamp *judge.Stamp, declared labels.Label) labels.Label {
	if declared.FlowsTo(stamp.Covered) {
		return stamp.Label
	}
	return stamp.Label.Join(declared)
}

// labelOfStored joins to a message's stamp what sluice.yaml now gives it, and
// carried. If a stream has republished it, the subject that it was stored under counts too.
//
// An expiry marker repeats the subject of a message whose stamp is gone, so it
// takes the most that the subject could have told.
func (d *ToService) labelOfStored(in *arrival, terms *config.Terms, carried labels.Label) labels.Label {
	declared, level, limit := d.finder.Declared(terms, in.flow.Payload).Join(carried), terms.Level, terms.Limit.Meet(terms.Readable)
	// The size of a body that is left out would tell of the fields that a view lacks.
	if _, headersOnly := statedSize(in.flow.Header, in.flow.Payload); headersOnly && terms.HasView && in.face() == "" {
		if fields := config.JoinParams(terms.Params); !fields.FlowsTo(d.judge.Service.Clearance) {
			declared = declared.Join(fields)
		}
	}
	isMarker := false
	for name, value := range wire.Fields(in.flow.Header) {
		switch string(name) {
		case wire.StoredSubjectHeader:
			origin := d.judge.System.Terms(value)
			declared, level = declared.Join(d.finder.Declared(origin, in.flow.Payload)), level.Join(origin.Level)
			limit = limit.Join(origin.Limit.Meet(origin.Readable))
		case wire.MarkerHeader:
			isMarker = !in.stamp.Present
		}
	}
	switch {
	case isMarker:
		return declared.Join(limit)
	case in.trimmed:
		return in.rest.Join(declared)
	case in.stamp.View != "":
		return atLeast(in.stamp, declared).Join(level) // no release goes below that
	}
	return atLeast(in.stamp, declared)
}

func (d *ToService) labelOfReply(in *arrival) labels.Label {
	j, label, back := d.judge, in.stamp.Label, in.back
	switch {
	case in.trimmed:
		label = in.rest
	case !in.stamp.Present:
		label, _ = d.declaredReply(back, in.flow.Payload)
		in.flow.Payload = streams.WithoutLastID(in.flow.Payload)
	}
	// An inbox that this sidecar did not sign was named by somebody else, and the name is data.
	// No release covers that name, which a raised sender may have chosen.
	if in.stamp.View != "" && !d.signer.Made(back) {
		sender := j.System.Service(in.stamp.From)
		if sender == nil {
			return labels.Unknown()
		}
		label = label.Join(sender.Clearance)
	}
	// An answer without a stamp, such as a stream's ack, may repeat what a forwarding service sent.
	if len(back.Label) > 0 {
		named := j.Parse(string(back.Label))
		if !named.FlowsTo(label) && (!in.stamp.Present && back.IsForwarded() || !d.signer.Made(back)) {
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
	case in.stamp.Wraps: // it could not be unwrapped, and will not pass
		return in.carried.Join(in.stamp.Label)
	case in.trimmed:
		return in.rest.Join(in.carried)
	case !in.stamp.Present && (mayDeclassify || tracked):
		return in.carried // a record without a stamp does not say whether it was released
	}
	return in.carried.Join(atLeast(in.stamp, d.finder.DeclaredReply(terms, in.flow.Payload)))
}
