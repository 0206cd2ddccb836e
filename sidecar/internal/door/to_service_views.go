package door

import (
	"log/slog"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/crypt"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// face is the whole of the message in hand, or one view of it. Each has its own memory, so trying one leaves the others as they are.
type face struct {
	*arrival
	stamp  *judge.Stamp
	status []byte
	// flow is what the policy sees and the service would get. body reads the same message before its sealed text is
	// opened.
	flow policy.Message
	body format.Body
	// from is the service that counts as the sender, or "".
	from string
	// cipherLines holds the Sluice-* lines that decryption needs. closed is set until an encrypted face has been
	// decrypted, and flow has no payload meanwhile.
	cipherLines []byte
	closed      bool
	// made is set for a view that this door made, and madeLabel is then its label.
	made      *view.View
	madeLabel labels.Label
	// unmade says why such a view lacks something that it should have had, or is "".
	unmade string
	// asSent is set under a subject's history: the verdict that the sender's sidecar would give the whole today.
	asSent *Verdict
	// opened is nil unless the face has sealed text for this service. labelUnopened is its label without that.
	opened        *view.Opened
	labelUnopened labels.Label

	decrypter             crypt.Opener
	opener                view.Opener
	openedBody            format.Body
	ownLines, lines, data []byte
}

func (f *face) begin(in *arrival) {
	f.arrival, f.flow.Subject, f.closed, f.made, f.unmade, f.asSent, f.opened = in, in.subject, false, nil, "", nil, nil
}

// read readies the body, which is parsed only if something asks for its fields.
func (f *face) read(in *format.Format) {
	f.body.Reset(in, f.flow.Header, f.flow.Payload)
	f.flow.Body = &f.body
}

// kind returns the kind of view that f is, or "".
func (f *face) kind() string {
	if f.made != nil {
		return stampKind(f.made)
	}
	return f.stamp.View
}

// isRepublished reports whether a stream sent a live message, which it may have stored long ago.
func (f *face) isRepublished() bool {
	return f.way == live && len(f.flow.Header) > 0 && wire.Get(f.flow.Header, wire.StoredSubjectHeader) != nil
}

// isMarker reports whether the server wrote f in place of a message that has expired.
func (f *face) isMarker() bool {
	return !f.stamp.Present && len(f.flow.Header) > 0 && wire.Get(f.flow.Header, wire.MarkerHeader) != nil
}

// decide returns the face that the service gets, and the verdict on it: the whole if it
// may have that, or else the fullest view that it may have.
func (d *ToService) decide(in *arrival) (*face, *Verdict) {
	whole := &d.whole
	whole.begin(in)
	whole.stamp, whole.cipherLines = d.readStamp(in.own, &in.wholePayload, &in.wholeLines), in.own
	if in.way == reply && !whole.stamp.Present {
		in.wholePayload = streams.WithoutLastID(in.wholePayload)
	}
	whole.flow.Header, whole.flow.Payload = in.wholeLines, in.wholePayload
	verdict := d.decryptAndJudge(whole)
	if verdict.Rule == "" || !d.isTooHigh(whole, verdict) {
		return whole, verdict
	}
	picked, onView, whyNot := d.pickView(whole)
	switch {
	case picked == nil:
		return whole, verdict.WithNote(whyNot)
	case verdict.Pass:
		return whole, d.judge.WithLabel(onView, verdict) // audit mode changes no message
	}
	return picked, onView
}

// isTooHigh reports whether a face is refused only for its label, so that a view may stand in.
func (d *ToService) isTooHigh(f *face, verdict *Verdict) bool {
	byLabel := verdict.Rule == policy.RuleClearance || verdict.Rule == policy.RuleFuture || verdict.Rule == policy.RuleInterface
	return (byLabel || d.isAboveKeys(f, verdict)) && !verdict.Label.IsUnknown() && f.way != failedFuture
}

// pickView returns the view that the service gets in place of the whole, or else why there is none, if that is known.
func (d *ToService) pickView(whole *face) (picked *face, verdict *Verdict, whyNot string) {
	picked, verdict, whyNot = d.pickCarriedView(whole.arrival)
	if picked == &d.ownView {
		return picked, verdict, ""
	}
	switch own, why := d.makeView(whole); {
	case own != nil && (picked == nil || !own.Label.FlowsTo(verdict.Label)):
		return &d.ownView, own, ""
	case whyNot == "":
		whyNot = why
	}
	return picked, verdict, whyNot
}

// The reasons to pass over a view that came with a message.
const (
	undecodableView = "a view that came with the message cannot be decoded: see that nothing on the bus rewrites Sluice-View headers"
	tooManyViews    = "the message has more encrypted views than a sidecar tries: see that every sidecar has the same sluice.yaml"
)

// pickCarriedView tries the views that came with the message, which has the fullest first. It stops at a view that the
// policy refuses, or that should have been decrypted and was not, because a smaller one would hide that from everybody.
func (d *ToService) pickCarriedView(in *arrival) (picked *face, verdict *Verdict, whyNot string) {
	f, start, decrypted := &d.carriedView, 0, 0
	for i := range d.carried.all {
		carried := &d.carried.all[i]
		if decrypted == maxViewsOpened {
			return nil, nil, d.passOverView(tooManyViews)
		}
		f.begin(in)
		isDecoded := d.unpack(f, carried, start)
		if start += max(carried.Trailing, 0); !isDecoded {
			whyNot = d.passOverView(undecodableView)
			continue
		}
		verdict = d.decryptAndJudge(f)
		if verdict.Rule == "" || isStoppedByPolicy(verdict) || verdict.Rule == report.RuleEncryption && !d.isAboveKeys(f, verdict) {
			return f, verdict, ""
		}
		if d.isTooHigh(f, verdict) { // perhaps through a field that has been declared since
			if own, _ := d.makeView(f); own != nil {
				return &d.ownView, own, ""
			}
		}
		if f.stamp.Encrypted && !f.closed {
			decrypted++
		}
	}
	return nil, nil, whyNot
}

// passOverView leaves a trace of a view that is not tried, and returns the reason.
func (f *frame) passOverView(reason string) string {
	f.Discard(report.UnusableView)
	f.shared.options.Reporter.Warn("a view was passed over", slog.String("fix", reason))
	return reason
}

// makeView makes a view of a face for this service, puts it into d.ownView, and returns the verdict on it. If there is
// no such view it returns nil, with the reason if one is known.
func (d *ToService) makeView(of *face) (verdict *Verdict, whyNot string) {
	j := d.judge
	terms, rest := j.Terms(of.subject), d.restOf(of)
	if of.closed || !rest.FlowsTo(j.Service.Clearance) && of.asSent == nil {
		return nil, ""
	}
	message := view.Message{
		Subject: of.subject, IsReply: of.isReply(), Terms: []*config.Terms{terms}, Body: &of.body, Label: of.stamp.Label, Rest: rest, Keys: j.Seals,
		IsStored: of.way == stored || of.way == future || of.isRepublished(), IsBodyCutOff: isBodyCutOff(of.body.Header(), of.body.Data()),
	}
	var sender *config.Service
	if of.asSent != nil {
		if of.asSent.IsDenied() {
			return nil, "the policy refuses it to its sender, which stops every view"
		}
		if len(of.status) > 0 {
			return nil, statusHasNoView
		}
		sender, message.Label, message.Rest = j.System.Service(of.from), of.asSent.Label, of.asSent.Rest()
	}
	d.readers = append(d.readers[:0], j.Service.Clearance)
	made := d.maker.Make(j.RulesOf(sender), &message, d.readers)
	if len(made.Views) == 0 {
		return nil, made.WhyNot
	}
	verdict, whyNot = d.judgeOwnView(of, &made.Views[0], sender, message.IsBodyCutOff)
	if !made.IsExpected {
		d.ownView.unmade = made.WhyNot
	}
	return verdict, whyNot
}

// judgeOwnView is the second half of makeView. Sender is nil unless the view was made under a history, and the view
// must then pass the policy as that sender's message too.
func (d *ToService) judgeOwnView(of *face, made *view.View, sender *config.Service, isBodyCutOff bool) (verdict *Verdict, whyNot string) {
	f := &d.ownView
	f.begin(of.arrival)
	f.stamp, f.status, f.made, f.madeLabel = of.stamp, of.status, made, made.Label
	f.flow.Header, f.flow.Payload = made.Header, made.Body
	if isBodyCutOff { // the size would tell of the fields, and that of the view cannot be known
		f.lines = appendResized(f.lines[:0], made.Header, -1)
		f.flow.Header = f.lines
	}
	if sender != nil {
		f.read(of.body.Format())
		sent := d.askAsSender(sender, f, made.Label, made.Context)
		if f.madeLabel = sent.Label; sent.Rule != "" || !sent.Label.FlowsTo(d.judge.Service.Clearance) {
			return nil, "the policy stops its view"
		}
	}
	if verdict = d.judgeFace(f); verdict.Rule != "" && !isStoppedByPolicy(verdict) {
		return nil, ""
	}
	return verdict, ""
}

// restOf returns the label of everything in a face except its declared fields, which is the lowest label that a
// reader's own view can have. It is normally the label of the stamp. It is lower only if there is no stamp, or if the
// stamp is from an earlier release, whose senders left such views to the readers.
func (d *ToService) restOf(f *face) labels.Label {
	stamp, terms := f.stamp, d.judge.Terms(f.subject)
	rest, sender := stamp.Label, d.judge.System.Service(stamp.From)
	switch {
	case !stamp.Present && f.way == reply:
		unopened := policy.Message{Header: f.body.Header(), Payload: f.body.Data(), Body: &f.body}
		_, rest = d.declaredReply(f.back, &unopened, f.body.Format(), false)
		rest = rest.Join(d.declaredElsewhere(f.back, &unopened))
	// Anyone can publish a ciphertext again on a subject with other terms, so a reader never gives it a lower label
	// than its sender did.
	case stamp.Encrypted || stamp.View != "":
	case stamp.HasRest:
		rest = stamp.Rest
	case !f.isReply() && terms.HasView && sender != nil && !sender.Audit && (sender.Labelling == config.Declared || sender.Clearance.FlowsTo(terms.View)):
		rest = rest.Meet(terms.Limit) // that sender's label can only have come from the subject
	}
	return rest.Join(terms.Least(f.isReply()))
}

// applyHistory treats a message on a subject with history as one that the named service sends today,
// if it has no stamp, or if that service stored it without any view.
func (d *ToService) applyHistory(f *face, terms *config.Terms) {
	sender, stamp := d.judge.System.Service(terms.History), f.stamp
	hasNoView := stamp.From == sender.Name && stamp.View == "" && len(d.carried.all) == 0 && !stamp.Encrypted && (f.way == stored || f.isRepublished())
	if f.isReply() || f.isMarker() || stamp.Present && !hasNoView {
		return
	}
	if f.from = sender.Name; f.made != nil {
		return
	}
	known := d.restOf(f) // the label of all but the declared fields
	switch {
	case !stamp.Present || sender.Labelling == config.Floating:
		known = known.Join(sender.Holds)
	case sender.Labelling == config.Declared:
		// The sender is trusted to have kept to what the subject declares, unless its stamp says that it did not.
		known = known.Meet(terms.Limit).Join(stamp.Context)
	}
	f.asSent = d.askAsSender(sender, f, known.Join(stamp.Label).Join(d.declared(terms, &f.flow)), known)
	if f.asSent.IsDeclassified() {
		f.status = nil // a policy is not shown the status line, so no declassify rule can have checked it
	}
}

// askAsSender decides a face as the sidecar of sender would. Context is the label of all but its declared fields.
func (d *ToService) askAsSender(sender *config.Service, f *face, label, context labels.Label) *Verdict {
	var q judge.Question
	q.Action, q.Service, q.From, q.Face = policy.Publish, sender, sender.Name, f.kind()
	q.Label, q.Context, q.ChosenIn, q.Rest, q.View = label, context, context, context, q.Face != ""
	setSubjectBounds(&q, d.judge.Terms(f.subject))
	return d.judge.Ask(&q, f.flow)
}
