package door

import (
	"bytes"
	"log/slog"
	"math"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/fields"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/crypt"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Every sidecar has the key that encrypts a future's record, and so could read or rewrite it.
// The value inside is therefore encrypted like a message. Where the context of its call makes
// a future higher than a face of the reply, all of that is wrapped again under the context.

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
	if stamp.Present && stamp.Stated == label {
		out.Own = wire.AppendField(nil, wire.StampHeader, string(stamp.Value))
	} else {
		// The context line covers all that lies outside the declared fields of a reply without a stamp.
		made := wire.Stamp{Label: f.judge.Lattice.Format(label), From: f.judge.Service.Name}
		if !stamp.Present {
			made.Rest = string(context)
		}
		out.Own = made.Append(nil)
	}
	if f.encrypting.views = f.encrypting.views[:0]; context != nil { // without which no view of a future is given
		f.addCarriedViews()
	}
	// No rule classifies what a callee without a sidecar sends, so its declared fields tell all.
	if !stamp.Present {
		f.addTrimmedViews(&out, f.judge.Terms([]byte(value.Subject)), true, func(label labels.Label, _ *fields.Trimmed) []byte {
			return wire.Stamp{Label: f.judge.Lattice.Format(label), From: f.judge.Service.Name, View: wire.PartView}.Append(nil)
		})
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

// addCarriedViews takes the views that readStamp found as ones to encrypt. A reply to a call has them all in its lines.
func (f *frame) addCarriedViews() {
	for _, view := range f.carried.all {
		face := clearFace{stamp: view.AppendStamp(nil)}
		var linesOK, bodyOK bool
		face.lines, linesOK = view.AppendLines(nil, false)
		face.payload, bodyOK = view.AppendBody(nil)
		if face.label = f.judge.Stamp(face.stamp).Stated; linesOK && bodyOK && view.Trailing < 0 {
			f.encrypting.views = append(f.encrypting.views, face)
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
// [ToService.openAndJudge] then gives the reason.
func (d *ToService) unwrap(in *arrival) {
	const endOfBlock = "\r\n\r\n"
	stamp, face := d.stampOf(in.own), crypt.Face{Own: in.own, Body: in.flow.Payload}
	if !stamp.Encrypted || !stamp.Wraps || d.open(new(crypt.Opener), stamp, &face) != nil {
		return
	}
	var inner wire.Header
	if end := bytes.Index(face.Body, []byte(endOfBlock)) + len(endOfBlock); end >= len(endOfBlock) && inner.Parse(face.Body[:end]) {
		// The record's own label could have been lowered by anyone with the futures key.
		in.own, in.flow.Header, in.flow.Payload, in.carried = inner.Own, inner.Lines, face.Body[end:], in.carried.Join(stamp.Label)
	}
}
