package door

import (
	"errors"
	"math"

	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/crypt"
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

	first, view faceEncrypter
	viewLines   []byte
	carrier     carrier
}

type faceEncrypter struct {
	crypt.Encrypter
	stamp []byte
}

func notEncryptedCause(err error) string { return "the message cannot be encrypted: " + err.Error() }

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
