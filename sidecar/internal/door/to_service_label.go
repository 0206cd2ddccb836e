package door

import (
	"cmp"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// liveMessage holds everything from which the question to the policy about a message on an ordinary subject is built.
type liveMessage struct {
	terms *config.Terms
	stamp *judge.Stamp
	label labels.Label
	// spills is set if the label is too high for some field, and no listed field accounts for it.
	spills     bool
	face, from string
}

// judgeFace labels a face, opens its sealed text, and asks the policy.
func (d *ToService) judgeFace(in *face) *Verdict {
	j := d.judge
	terms := j.Terms(in.subject)
	in.read(terms.FormatOf(in.isReply()))
	if in.from = cmp.Or(in.sender, in.stamp.From); terms.History != "" {
		d.applyHistory(in, terms)
	}
	if in.way == live && !IsReserved(j.System, in.subject) {
		return d.askLive(in, terms)
	}
	action := policy.Deliver
	var label labels.Label
	switch {
	case in.way == reply:
		label = d.labelOfReply(in)
	case in.way >= future:
		action, label = policy.Get, d.labelOfFuture(in, terms)
	case subject.HasPrefix(in.subject, streams.EventPrefix): // an advisory repeats requests and responses from all over the account
		label = in.stamp.Label.Join(j.Lattice.Top())
	case subject.IsReserved(in.subject) || in.taken.IsUnknown():
		return j.Refuse(policy.Deliver, report.RuleReserved, "the stream holds Sluice's or the server's own data: no service may read it")
	default:
		label = d.labelOfStored(in, terms)
	}
	q := d.receiving(action, terms, in.from, d.openSealed(in, terms, label))
	q.IsReply, q.Format, q.Face = in.way == reply, in.body.Format(), in.kind()
	q.Unlisted, q.View = in.way == stored && !j.Service.Subscribes.Matches(in.subject), q.Face != ""
	return j.Ask(&q, in.flow)
}

// receiving returns the question for handing the service data with a label.
func (f *frame) receiving(action policy.Action, terms *config.Terms, from string, label labels.Label) (q judge.Question) {
	q.Action, q.Service, q.From, q.Label = action, f.judge.Service, from, label
	q.Pattern, q.Peer, q.Format = terms.Pattern, from, terms.Format
	return q
}

// askLive decides a message on an ordinary subject. It checks the message against the subject's terms again, since the
// sender may be in audit mode, or have no sidecar.
func (d *ToService) askLive(in *face, terms *config.Terms) *Verdict {
	stamp := in.stamp
	m := liveMessage{terms: terms, stamp: stamp, label: stamp.Label, face: in.kind(), from: in.from}
	switch {
	case !stamp.Present || in.isRepublished():
		m.label = d.labelOfStored(in, terms)
	case in.made != nil:
		m.label = in.madeLabel
	case m.face != "":
		m.label = m.label.Join(terms.Level)
	case !stamp.MayDeclassify:
		m.label = atLeast(stamp, terms.Level)
	}
	if stamp.Tracked && stamp.Params == "" && len(terms.Params) > 0 && m.face == "" && !in.closed {
		m.spills = !m.label.FlowsTo(d.declared(terms, &in.flow).Join(terms.Limit)) && d.spills(terms, &in.flow, m.label)
	}
	m.label = d.openSealed(in, terms, m.label)
	last := d.last.of(m.face != "")
	if last.from != m {
		q := d.receiving(policy.Deliver, terms, m.from, m.label)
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

// atLeast returns the label of a message whose subject now declares the given one. The message stays below that label
// only if its stamp shows that the sender's sidecar knew of the label, and released the message.
func atLeast(stamp *judge.Stamp, declared labels.Label) labels.Label {
	if declared.FlowsTo(stamp.Covered) {
		return stamp.Label
	}
	return stamp.Label.Join(declared)
}

// labelOfStored returns the label of a message that is stored, was republished, or has no stamp. That is its stamp,
// joined with what sluice.yaml declares today for its subject and for each subject that a stream moved it from. The
// marker of an expired message repeats that message's subject but not its stamp, so it gets the highest label that the
// subject's name could have had.
func (d *ToService) labelOfStored(in *face, terms *config.Terms) labels.Label {
	declared, level, limit := terms.Level.Join(in.taken), terms.Level, terms.Limit.Meet(terms.Readable)
	if in.made == nil { // else the view's label covers its fields
		declared = declared.Join(d.declared(terms, &in.flow))
	}
	// A consumer of headers alone is told the size of the whole body. That reveals something of the declared fields,
	// so a reader that may not have them must take a view.
	if terms.HasView && in.kind() == "" && isBodyCutOff(in.flow.Header, in.flow.Payload) {
		if fields := config.JoinParams(terms.Fields(false)); !fields.FlowsTo(d.judge.Service.Clearance) {
			declared = declared.Join(fields)
		}
	}
	for name, value := range wire.Fields(in.flow.Header) {
		if string(name) == wire.StoredSubjectHeader {
			origin := d.judge.System.Terms(value)
			if level, limit = level.Join(origin.Level), limit.Join(origin.Limit.Meet(origin.Readable)); origin != terms {
				declared = declared.Join(d.declared(origin, &in.flow))
			}
		}
	}
	switch {
	case in.isMarker():
		return declared.Join(limit)
	case in.made != nil:
		return in.madeLabel.Join(declared)
	case in.stamp.View != "":
		return atLeast(in.stamp, declared).Join(level) // no release goes below that
	case in.asSent != nil:
		return atLeast(in.stamp, declared).Join(in.asSent.Label)
	}
	return atLeast(in.stamp, declared)
}

func (d *ToService) labelOfReply(in *face) labels.Label {
	j, label, back := d.judge, in.stamp.Label, in.back
	switch {
	case in.made != nil:
		label = in.madeLabel
	case !in.stamp.Present:
		label, _ = d.declaredReply(back, &in.flow, in.body.Format(), false)
	}
	// If this sidecar did not sign the route, the sender may have made up the inbox and spelled a secret in it. No
	// release covers that, so a view then counts as high as the sender's clearance.
	if in.stamp.View != "" && !d.signer.Made(back) {
		sender := j.System.Service(in.stamp.From)
		if sender == nil {
			return labels.Unknown()
		}
		label = label.Join(sender.Clearance)
	}
	// The route's context counts if somebody else made the route. It also counts if the request was passed on and the
	// answer has no stamp, because such an answer, like a stream's ack, may repeat what the forwarding service sent.
	if len(back.Label) > 0 {
		named := j.Parse(string(back.Label))
		if !named.FlowsTo(label) && (!in.stamp.Present && back.IsForwarded() || !d.signer.Made(back)) {
			label = label.Join(named)
		}
	}
	return label
}

// labelOfFuture returns the label of a face of a future. As with other stored data, it includes what sluice.yaml
// declares today, here for the replies of the subject that was called.
func (d *ToService) labelOfFuture(in *face, terms *config.Terms) labels.Label {
	taken := in.taken
	// The record's label is that of the whole. A view has the context of the call in its place, if the record says what that is.
	if context := wire.Get(in.own, wire.ContextHeader); context != nil && in != &d.whole {
		taken = d.judge.Parse(string(context))
	}
	switch mayDeclassify, tracked := d.judge.Trust(in.sender); {
	case in.way == failedFuture:
		return taken
	case in.made != nil:
		return in.madeLabel.Join(taken)
	case !in.stamp.Present && (mayDeclassify || tracked):
		return taken // a record without a stamp does not say whether it was released
	}
	return taken.Join(atLeast(in.stamp, d.declaredReturn(terms, &in.flow, in.stamp.Present)))
}
