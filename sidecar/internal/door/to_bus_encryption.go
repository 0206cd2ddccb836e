package door

import (
	"errors"
	"math"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/fields"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/crypt"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// With encrypt set, a service's data reaches the bus only by way of [frame.encrypt]:
// from [ToBus.prepare] and [ToBus.Relay], and in a future from [frame.protect].

var errNoKeyring = errors.New("the sidecar has no keyring: start it with --keyring")

// clearFace is a view that is yet to be encrypted. Stamp is the line of its stamp.
type clearFace struct {
	label                 labels.Label
	stamp, lines, payload []byte
}

// encrypting is the views of the message that is being encrypted, and memory that is reused.
type encrypting struct {
	views []clearFace
	// bodies holds those of the views that were made here.
	bodies []byte
	// trimmer is not the frame's, whose last result may be one of the views.
	trimmer fields.Finder
	part    fields.Trimmed

	first, view faceEncrypter
	viewLines   []byte
	carrier     carrier
}

type faceEncrypter struct {
	crypt.Encrypter
	stamp []byte
}

// encryptInHand encrypts d.out, which holds the first face of the message in hand, and
// puts its views in. Back is nil unless it is a reply. It refuses what it cannot encrypt.
func (d *ToBus) encryptInHand(m *Message, verdict *Verdict, back *route.Route) *Verdict {
	out, e, label := &d.out.message, &d.encrypting, d.faces.labelOfFirst(verdict)
	if label.IsLowest() {
		return verdict
	}
	e.views = e.views[:0]
	for i := 1; i < len(d.faces.all); i++ {
		face := &d.faces.all[i]
		e.views = append(e.views, clearFace{face.Verdict.Label, face.Verdict.Stamp, face.Lines, face.Payload})
	}
	// Any other reply has one receiver, or goes to a subject whose fields are not its own.
	if verdict.Rule == "" && len(m.Status) == 0 && (back == nil || back.Kind == route.Future || d.isImportedCall(back)) {
		d.addJudgedViews(m, back)
	}
	if err := d.encrypt(out, label, d.bus.MaxPayload(), back != nil && back.Kind == route.Future); err != nil {
		return d.judge.Overrule(verdict, report.RuleEncryption, notEncryptedCause(err))
	}
	return verdict
}

func (d *ToBus) isImportedCall(back *route.Route) bool {
	caller, _, ok := d.privatelyImported(back)
	return ok && caller == nil
}

// addJudgedViews adds those trimmed views of the message in hand that the policy lets leave at their label.
func (d *ToBus) addJudgedViews(m *Message, back *route.Route) {
	name, whole := d.flow.Subject, d.flow.Payload
	if back != nil {
		name = back.First(&d.scratch)
	}
	d.addTrimmedViews(&d.out.message, d.judge.Terms(name), back != nil, func(label labels.Label, part *fields.Trimmed) (stamp []byte) {
		var judged *Verdict
		if d.faces.judging, d.flow.Payload = (viewLabel{label, wire.PartView, true}), part.Body; back == nil {
			judged = d.askToPublish(m)
		} else {
			judged = d.askToReply(m, back, nil)
		}
		if d.faces.judging, d.flow.Payload = (viewLabel{}), whole; judged.Rule != "" || judged.Label != label {
			return nil
		}
		d.judge.RecordLeftOut(judged, d.flow.Subject, 0, &part.LeftOut)
		return judged.Stamp
	})
}

func notEncryptedCause(err error) string { return "the message cannot be encrypted: " + err.Error() }

// addTrimmedViews adds to the views of out, for each clearance, the whole without the
// declared fields above that: a receiver cannot take those out of a ciphertext. StampFor
// returns the stamp of such a view, or nil if it may not leave.
func (f *frame) addTrimmedViews(out *wire.Message, terms *config.Terms, isReply bool, stampFor func(labels.Label, *fields.Trimmed) []byte) {
	if len(terms.Fields(isReply)) == 0 || !isReply && !terms.HasView {
		return
	}
	e, whole := &f.encrypting, arrival{stamp: f.judge.Stamp(out.Own)}
	if !whole.stamp.HasRest || whole.stamp.View != "" {
		return
	}
	whole.flow.Payload, e.bodies = out.Payload, e.bodies[:0]
	for _, clearance := range f.judge.Clearances {
		most := whole.stamp.Label.Meet(clearance)
		if most == whole.stamp.Label || e.hasViewBetween(most, clearance) {
			continue
		}
		var err error
		e.part, err = e.trimmer.Without(terms.FormatOf(isReply), terms.Fields(isReply), out.Payload, clearance)
		label := f.restOf(&whole, terms, isReply).Join(e.part.Label)
		if err != nil || e.part.LeftOut.Hash == 0 || !label.FlowsTo(clearance) || e.hasViewBetween(label, clearance) {
			continue
		}
		stamp := stampFor(label, &e.part)
		if stamp == nil {
			continue
		}
		e.bodies = append(e.bodies, e.part.Body...)
		at := slices.IndexFunc(e.views, func(other clearFace) bool { return other.label.FlowsTo(label) })
		if at < 0 {
			at = len(e.views)
		}
		e.views = slices.Insert(e.views, at, clearFace{label, stamp, out.Lines, e.bodies[len(e.bodies)-len(e.part.Body):]})
	}
}

func (e *encrypting) hasViewBetween(least, most labels.Label) bool {
	return slices.ContainsFunc(e.views, func(view clearFace) bool { return least.FlowsTo(view.label) && view.label.FlowsTo(most) })
}

// encrypt replaces out, whose Own is a stamp with that label, with its ciphertext. It puts
// in the views of f.encrypting, each under its own label, and all in header lines if inline
// is set. Out should fit maxSize. After an error it must not be sent.
func (f *frame) encrypt(out *wire.Message, label labels.Label, maxSize int, inline bool) error {
	e := &f.encrypting
	first := crypt.Face{Status: out.Status, Own: out.Own, Lines: out.Lines, Body: out.Payload}
	if err := f.encryptFace(&e.first, label, &first, maxSize-wire.BlockFrame); err != nil {
		return err
	}
	out.Status, out.Own, out.Lines, out.Payload = first.Status, first.Own, first.Lines, first.Body
	if len(e.views) > 0 {
		e.carrier.begin(out)
	}
	for _, view := range e.views {
		if !view.label.IsLowest() {
			face := crypt.Face{Own: view.stamp, Lines: view.lines, Body: view.payload}
			if err := f.encryptFace(&e.view, view.label, &face, math.MaxInt); err != nil {
				return err
			}
			e.viewLines = append(append(e.viewLines[:0], face.Own[len(view.stamp):]...), face.Lines...)
			view.stamp, view.lines, view.payload = face.Own[:len(view.stamp)], e.viewLines, face.Body
		}
		e.carrier.add(out, view.stamp, view.lines, view.payload, inline)
	}
	return nil
}

// encryptFace makes the face's stamp say that it is encrypted, and binds the ciphertext to all of it.
func (f *frame) encryptFace(with *faceEncrypter, label labels.Label, face *crypt.Face, room int) error {
	if f.judge.Keys == nil {
		return errNoKeyring
	}
	with.stamp = append(with.stamp[:0], face.Own...)
	face.Own = with.stamp
	return with.Encrypt(f.shared.life, f.judge.Keys, label, wire.SetEncrypted(with.stamp), face, room)
}
