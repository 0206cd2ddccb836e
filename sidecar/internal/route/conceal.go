package route

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"math/bits"
	"slices"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/sluice/sluice/internal/subject"
)

// A route names the subjects that were requested and the caller's inbox, and an
// honest service may hand it to a lower one. So a service is shown
//
//	_SLUICE.R.<caller>.<use><signature>~<label>~<encrypted subjects>~<stand-ins>~<end>.<inbox>
//	_SLUICE.H.<encrypted route>
//
// Any sidecar can answer the first, without knowing the subjects. Only the process
// that made the second can.
const (
	// UnknownSubject stands for requested subjects that another process concealed.
	UnknownSubject = subject.PrivatePrefix + "hidden"

	concealedList  = "_SLUICE/hidden/"
	endOfStandIns  = string(separator) + "_SLUICE/hidden"
	concealedWhole = subject.PrivatePrefix + "H."

	// Text is padded with spaces to a power of two, from these sizes on, so that
	// its length says little.
	shortestList  = 128
	shortestWhole = 512
)

// purpose is bound to a ciphertext, or a service could have one kind decrypted as
// another, and so put where it is shown.
type purpose []byte

var forList, forWhole, forRelay = purpose("list"), purpose("whole"), purpose("relay")

// AppendWithoutSubjects appends r with its list of subjects encrypted. StandIns
// are subjects that return as much as those do, for a sidecar that cannot decrypt them.
func (s *Signer) AppendWithoutSubjects(out []byte, r *Route, standIns []string) []byte {
	out = append(append(r.appendStart(out), separator), concealedList...)
	out = s.appendEncrypted(out, r.subjects, shortestList, forList)
	for _, name := range standIns {
		out = appendEscaped(append(out, separator), name)
	}
	return append(append(append(out, endOfStandIns...), '.'), r.Target...)
}

// AppendConcealed appends a subject that tells nothing of the route name.
func (s *Signer) AppendConcealed(out, name []byte) []byte {
	return s.appendEncrypted(append(out, concealedWhole...), name, shortestWhole, forWhole)
}

// IsConcealed reports whether name has the form that AppendConcealed gives.
func IsConcealed(name []byte) bool { return subject.HasPrefix(name, concealedWhole) }

// Reveal is [Parse] for a subject that a service was shown. It decrypts what this
// sidecar concealed into buffer, which the route then shares.
func (s *Signer) Reveal(name []byte, buffer *[]byte) (r Route, ok bool) {
	if IsConcealed(name) {
		if name, ok = s.decrypt(name[len(concealedWhole):], buffer, forWhole); !ok {
			return r, false
		}
		return Parse(name)
	}
	r, ok = Parse(name)
	if ok && subject.HasPrefix(r.subjects, concealedList) && bytes.HasSuffix(r.subjects, []byte(endOfStandIns)) {
		text, _ := cut(r.subjects[len(concealedList):], separator)
		if subjects, ours := s.decrypt(text, buffer, forList); ours {
			r.subjects = subjects
		}
	}
	return r, ok
}

// RelayTarget returns the target of replies that this process will pass on to the
// subject name, which was chosen in context. No service can read, alter or make one.
func (s *Signer) RelayTarget(instance string, name, context []byte) []byte {
	return s.appendEncrypted([]byte(RelayPrefix(instance)), slices.Concat(context, []byte{separator}, name), shortestList, forRelay)
}

// OpenRelay is the inverse of RelayTarget.
func (s *Signer) OpenRelay(instance string, target []byte) (name, context []byte, ok bool) {
	plain, ok := s.decrypt(bytes.TrimPrefix(target, []byte(RelayPrefix(instance))), new([]byte), forRelay)
	context, name = cut(plain, separator)
	return name, context, ok
}

func (s *Signer) appendEncrypted(out, text []byte, shortest int, use purpose) []byte {
	s.plain = append(s.plain[:0], text...)
	for size := max(shortest, 1<<bits.Len(uint(len(text)-1))); len(s.plain) < size; {
		s.plain = append(s.plain, ' ')
	}
	s.encrypted = append(s.encrypted[:0], make([]byte, chacha20poly1305.NonceSizeX)...)
	rand.Read(s.encrypted)
	s.encrypted = s.key.cipher.Seal(s.encrypted, s.encrypted, s.plain, use)
	return base64.RawURLEncoding.AppendEncode(out, s.encrypted)
}

func (s *Signer) decrypt(text []byte, buffer *[]byte, use purpose) ([]byte, bool) {
	const nonceSize = chacha20poly1305.NonceSizeX
	var err error
	if s.encrypted, err = base64.RawURLEncoding.AppendDecode(s.encrypted[:0], text); err != nil || len(s.encrypted) < nonceSize {
		return nil, false
	}
	plain, err := s.key.cipher.Open((*buffer)[:0], s.encrypted[:nonceSize], s.encrypted[nonceSize:], use)
	if err != nil {
		return nil, false
	}
	*buffer = plain
	plain, _ = cut(plain, ' ')
	return plain, true
}
