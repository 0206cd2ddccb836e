package door

import (
	"cmp"

	"github.com/sluice/sluice/sidecar/internal/crypt"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// maxViewsOpened bounds the public-key work of one message, whose views may each have a data key.
const maxViewsOpened = 8

// decryptAndJudge is [ToService.judgeFace] for a face that may be encrypted. Rules and declared
// fields go by what a message holds, so it is decrypted first. One that stays closed never passes.
func (d *ToService) decryptAndJudge(in *face) *Verdict {
	if !in.stamp.Encrypted {
		return d.judgeFace(in)
	}
	cipher := crypt.Face{Own: in.cipherLines, Lines: in.flow.Header, Body: in.flow.Payload}
	in.closed, in.status, in.flow.Payload = true, nil, nil
	// The keyring has no key for a label above the clearance. Judge the face unopened, so that the record names the
	// rule clearance and not a missing key.
	if !in.stamp.Label.FlowsTo(d.judge.Service.Clearance) {
		if verdict := d.judgeFace(in); !verdict.Pass {
			return verdict
		}
	}
	fromStream := in.way == stored || in.way == live && wire.Get(cipher.Lines, wire.StreamHeader) != nil
	err := crypt.ErrDamaged
	// Only a stream delivers a message without its body. A future that is still wrapped cannot be read as a message:
	// see unwrap.
	if (len(cipher.Body) > 0 || fromStream) && !in.stamp.Wraps {
		err = d.decrypt(&in.decrypter, in.stamp, &cipher)
	} else if in.stamp.Wraps {
		err = cmp.Or(d.decrypt(&in.decrypter, in.stamp, &cipher), err)
	}
	if err != nil {
		return d.judge.Overrule(d.judgeFace(in), report.RuleEncryption, d.notOpenedCause(in.stamp, err))
	}
	// A stream and the futures store keep no status line, which a client would take for the server's.
	if in.way <= reply && !fromStream {
		in.status = cipher.Status
	}
	in.closed, in.flow.Header, in.flow.Payload = false, cipher.Lines, cipher.Body
	return d.judgeFace(in)
}

// decrypt decrypts face in place. The ciphertext is bound to its stamp, so this fails if the stamp has been changed.
func (f *frame) decrypt(opener *crypt.Opener, stamp *judge.Stamp, face *crypt.Face) error {
	if f.judge.Keys == nil {
		return errNoKeyring
	}
	return opener.Open(f.shared.life, f.judge.Keys, stamp.Stated, stamp.Value, face)
}

func (f *frame) notOpenedCause(stamp *judge.Stamp, err error) string {
	if !stamp.Label.FlowsTo(f.judge.Service.Clearance) {
		return "the message is encrypted above the service's clearance, so not even audit mode can deliver it: raise the clearance, and run 'sluice keygen --out' again"
	}
	return "the message cannot be opened: " + err.Error()
}

// isAboveKeys reports whether verdict withholds the face in hand just because it is encrypted
// above the service's clearance. A face that should have opened is never passed over in silence.
func (d *ToService) isAboveKeys(in *face, verdict *Verdict) bool {
	return verdict.Rule == report.RuleEncryption && !in.stamp.Label.FlowsTo(d.judge.Service.Clearance)
}
