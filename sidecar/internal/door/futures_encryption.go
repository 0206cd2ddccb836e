package door

import (
	"bytes"
	"log/slog"
	"math"
	"slices"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/crypt"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Every sidecar has the key that encrypts a future's record, and so could read or rewrite it. The value inside is
// therefore encrypted like a message. The context of a call can make its future higher than the reply or one of the
// reply's views. The encrypted reply is then encrypted once more, for the label of that context.

// protect returns value as the store may have it. Label is that of the reply alone, and
// context what its call adds. It is the last step of every future that holds data.
func (f *frame) protect(value store.Value, label, context labels.Label) store.Value {
	if value.Code != 0 {
		return value
	}
	value.Encrypted = f.stampOf(value.Own).Encrypted
	var err error
	if f.judge.System.Encrypt && !value.Encrypted && !label.IsLowest() {
		err = f.encryptValue(&value, label)
	}
	_, views := wire.CutViews(value.Own)
	if err == nil && f.judge.System.Encrypt && !context.IsLowest() && (len(views) > 0 || !context.FlowsTo(label)) {
		err = f.wrap(&value, context)
	}
	if err != nil {
		f.shared.options.Reporter.Warn("a future holds an error in place of its value", slog.String("cause", notEncryptedCause(err)))
		return store.Value{Label: value.Label, From: value.From, Subject: value.Subject, Code: CodeForbidden, Rule: report.RuleEncryption}
	}
	return value
}

// encryptValue encrypts a reply that is in clear: one that was blocked, or came from a callee
// that has no sidecar or does not encrypt yet.
func (f *frame) encryptValue(value *store.Value, label labels.Label) error {
	out := wire.Message{Lines: value.Header, Payload: value.Payload}
	stamp, context := f.readStamp(value.Own, &out.Payload, &out.Lines), wire.Get(value.Own, wire.ContextHeader)
	if stamp.Stated == label {
		out.Own = wire.AppendField(nil, wire.StampHeader, string(stamp.Value))
	} else {
		out.Own = f.judge.StampOf(label, f.judge.Service.Name, "")
	}
	if f.encrypting.views = f.encrypting.views[:0]; context != nil { // without a context, no reader is given a view of a future
		f.addCarriedViews()
	}
	// No classify rule has raised the reply of a callee without a sidecar, so only its declared fields make it high.
	if !stamp.Present && context != nil {
		f.addViewsOfUnstamped(value, label, f.judge.Parse(string(context)))
	}
	if err := f.encrypt(&out, label, 0, true); err != nil {
		return err
	}
	encrypted := valueOf(&out)
	if value.Own, value.Header, value.Payload, value.Encrypted = encrypted.Own, encrypted.Header, encrypted.Payload, true; context != nil {
		value.Own = withContext(value.Own, string(context))
	}
	return nil
}

// addViewsOfUnstamped adds the views of a reply that came without a stamp, as no reader could make them of
// its ciphertext. Rest is the label of all that lies outside its declared fields.
func (f *frame) addViewsOfUnstamped(value *store.Value, label, rest labels.Label) {
	terms := f.judge.Terms([]byte(value.Subject))
	f.spare.Reset(terms.ReturnsFormat, value.Header, value.Payload)
	message := view.Message{Subject: []byte(value.Subject), IsReply: true, Terms: []*config.Terms{terms}, Body: &f.spare, Label: label, Rest: rest, Keys: f.judge.Seals}
	made := new(view.Maker).Make(f.judge.RulesOf(nil), &message, slices.DeleteFunc(slices.Clone(f.judge.Readers), label.FlowsTo))
	for _, each := range made.Views {
		f.encrypting.views = append(f.encrypting.views, clearFace{each.Label, f.judge.StampOf(each.Label, f.judge.Service.Name, stampKind(&each)), each.Header, each.Body})
	}
	if made.WhyNot != "" {
		f.shared.options.Reporter.NoView.Inc()
		f.shared.options.Reporter.Warn("a future has no view", slog.String("cause", made.WhyNot))
	}
}

// addCarriedViews takes the views that readStamp found as ones to encrypt. A reply to a call has them all in its lines.
func (f *frame) addCarriedViews() {
	for _, carried := range f.carried.all {
		face := clearFace{stamp: carried.AppendStamp(nil)}
		var linesOK, bodyOK bool
		face.lines, linesOK = carried.AppendLines(nil, false)
		face.payload, bodyOK = carried.AppendBody(nil)
		if face.label = f.judge.Stamp(face.stamp).Stated; linesOK && bodyOK && carried.Trailing < 0 {
			f.encrypting.views = append(f.encrypting.views, face)
		} else {
			f.passOverView(undecodableView)
		}
	}
}

// wrap makes the whole of value, as a header block and a payload, the body of a ciphertext.
func (f *frame) wrap(value *store.Value, label labels.Label) error {
	inner := wire.Message{Own: value.Own, Lines: value.Header}
	face := crypt.Face{
		Own:  wire.Stamp{Label: f.judge.Lattice.Format(label), From: f.judge.Service.Name, Wraps: true}.Append(nil),
		Body: append(inner.AppendHeader(nil), value.Payload...),
	}
	if err := f.encryptFace(new(faceEncrypter), label, &face, math.MaxInt); err != nil {
		return err
	}
	value.Own, value.Header, value.Payload, value.Encrypted = face.Own, nil, face.Body, true
	return nil
}

// unwrap undoes wrap for the future in hand. What it cannot unwrap stays as it is, and
// [ToService.decryptAndJudge] then gives the reason.
func (d *ToService) unwrap(in *arrival) {
	const endOfBlock = "\r\n\r\n"
	stamp, face := d.stampOf(in.own), crypt.Face{Own: in.own, Body: in.wholePayload}
	if !stamp.Wraps || d.decrypt(new(crypt.Opener), stamp, &face) != nil {
		return
	}
	var inner wire.Header
	if end := bytes.Index(face.Body, []byte(endOfBlock)) + len(endOfBlock); end >= len(endOfBlock) && inner.Parse(face.Body[:end]) {
		// The record's own label could have been lowered by anyone with the futures key.
		in.own, in.wholeLines, in.wholePayload, in.taken = inner.Own, inner.Lines, face.Body[end:], in.taken.Join(stamp.Label)
	}
}
