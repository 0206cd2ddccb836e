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

// A route names the subjects that were requested and the caller's inbox. Those can be secret, and even an
// honest service may pass its reply subject on to a lower one. So the sidecar encrypts what is secret before
// the service sees it, in one of two forms:
//
//	_SLUICE.R.<caller>.<use><signature>~<label>~<encrypted subjects>~<stand-ins>~<end>.<inbox>
//	_SLUICE.H.<encrypted route>
//
// Any sidecar can send a reply on the first form, without knowing the subjects. Only the process that made
// the second form can use it.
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

// purpose says what a ciphertext is for, and is authenticated with it. Otherwise a service could have one
// kind decrypted as another, into a place where it can read the result.
type purpose []byte

var forList, forWhole, forRelay = purpose("list"), purpose("whole"), purpose("relay")

// AppendWithoutSubjects appends r with its list of subjects encrypted. StandIns are public subjects whose
// replies are labelled as high as those of the real ones. A sidecar that cannot decrypt the list labels the
// reply by them.
func (s *Signer) AppendWithoutSubjects(out []byte, r *Route, standIns []string) []byte {
	out = append(append(r.appendStart(out), separator), concealedList...)
	out = s.appendEncrypted(out, r.subjects, shortestList, forList)
	for _, name := range standIns {
		out = appendEscaped(append(out, separator), name)
	}
	return append(append(append(out, endOfStandIns...), '.'), r.Target...)
}

// AppendConcealed encrypts the whole route in name, and appends the subject that stands for it.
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

// RelayTarget returns a route target for replies that this process will pass on to the subject name. Context
// is the label of the context in which name was chosen. The target is encrypted, so no service can read,
// alter or forge one.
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
