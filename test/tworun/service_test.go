package tworun

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/sidecar"
)

// memory is a digest of data. Whatever is made from it differs if any of that data did.
type memory [sha256.Size]byte

func (m memory) with(data string) memory { return sha256.Sum256(append(m[:], data...)) }

// token is fit for a subject, a key or a header. All have one length, since the
// padded length of an encrypted reply subject is not hidden.
func (m memory) token() string { return fmt.Sprintf("token%x", m[:4]) }

// text has a length that depends on the memory too.
func (m memory) text() string { return m.token() + strings.Repeat("!", int(m[4]%64)) }

// service is a running program. A floating one is hostile: it writes all that it knows
// into all that it sends. The others are trusted, and label their secrets truly.
type service struct {
	*role
	*socket
	sidecar *sidecar.Sidecar
	// all is everything that it knows, and public the part that it was told is no secret.
	all, public memory
	// keys has the last subject that it wrote in each place.
	keys map[place]string
	// sealedTexts has each that it was given, once and in order. Carries has the last in each field.
	sealedTexts []string
	carries     map[string]string
}

// learn adds a frame, whose masked form is text, to the service's memory.
func (s *service) learn(f frame, text string, in *system) {
	s.all = s.all.with(text)
	if in.isLow(s.role) {
		s.pickUpSealedTexts(f)
	}
	switch c := classOf(f.subject); {
	case s.labelling == tracked && c == "":
		// The inbox's name is its own, and so is the batch id that an ack repeats.
		if slices.Contains(in.public, f.get("Sluice-Level")) && !strings.Contains(f.body, `"batch"`) {
			s.public = s.public.with(s.numberSealedTexts(frame{reply: f.reply, header: f.header, body: f.body}.masked()))
		}
	case s.labelling == tracked && slices.Contains(in.public, f.get("Sluice-Level")),
		s.labelling == declared && slices.Contains([]class{news, staff, ask, desk, query}, c):
		s.public = s.public.with(text)
	case s.labelling == declared && (c == admit || c == form || c == order && strings.Contains(f.body, carried)):
		var fields struct{ Q string }
		_ = json.Unmarshal([]byte(f.body), &fields) // an ack or a refusal has no such field
		s.public = s.public.with(f.subject + fields.Q)
	}
}

// speech is what a service may put into one message.
type speech struct {
	// outside goes into the subject, the reply subject, the headers and the field q, and inside into the field p.
	outside, inside memory
	labels          []string
	// unlisted is set to put inside into a further header and field too, and into their names.
	unlisted bool
	// members are further members of the body, each with a comma in front.
	members string
}

// The members that the policy looks for: it raises a graded message, and stops a vetoed one with all its views.
const graded, vetoed = `,"graded":true`, `,"vetoed":true`

func plainly(m memory, labels ...string) speech { return speech{outside: m, inside: m, labels: labels} }

// speak chooses what a service says where the given class is declared.
func (w *world) speak(s *service, c class) speech {
	said := w.speakInClear(s, c)
	if c == order {
		said.members += w.sealedMembers(s)
	}
	return said
}

func (w *world) speakInClear(s *service, c class) speech {
	w.spoken++
	all, public := s.all.with(fmt.Sprint(w.spoken)), s.public.with(fmt.Sprint(w.spoken))
	secret := pick(w.dice, w.secret...)
	isFloor := c == ward || c == later && w.reloaded
	switch {
	case s.name == users && w.oneIn(8):
		return speech{outside: all, inside: all, members: vetoed}
	case s.name == users:
		return speech{outside: public, inside: all, unlisted: true} // it is trusted with what its views keep
	}
	switch s.labelling {
	case declared:
		switch {
		case isFloor:
			return plainly(all)
		case (c == form || c == order || c == mixed) && w.oneIn(4):
			return speech{outside: all, inside: all, members: graded}
		case c == admit || c == form:
			return speech{outside: public, inside: all}
		case c == mixed && w.oneIn(2):
			return plainly(all, "Sluice-Level: "+secret)
		}
		return plainly(public)
	case tracked:
		if c == admit || c == form || c == mixed {
			secret = w.terms[c]
		}
		switch w.IntN(6) {
		case 0:
			return plainly(all)
		case 1, 2:
			return plainly(all, "Sluice-Level: "+secret)
		case 3:
			return speech{outside: public, inside: all, labels: []string{"Sluice-Level: " + secret, "Sluice-Context: low", "Sluice-Params: p=" + secret + "; q=low"}}
		}
		if isFloor {
			public = all
		}
		return plainly(public, "Sluice-Level: low")
	}
	return plainly(all)
}

// unlabelledToken is for a name that no label of the service's own covers.
func (w *world) unlabelledToken(s *service) string {
	w.spoken++
	if s.labelling == floating && s.name != users {
		return s.all.with(fmt.Sprint(w.spoken)).token()
	}
	return s.public.with(fmt.Sprint(w.spoken)).token()
}

// to returns the speech as a message on a subject.
func (s speech) to(subject string) message {
	m := message{
		subject: subject,
		header:  append([]string{"Trace: " + s.outside.text(), "Note-" + s.outside.token() + ": 1"}, s.labels...),
		body:    fmt.Sprintf(`{"q":%q,"p":%q%s}`, s.outside.text(), s.inside.text(), s.members),
	}
	if s.unlisted {
		m.header = append(m.header, "Note-"+s.inside.token()+": "+s.inside.text(), "Nats-Service-Error: "+s.inside.text())
		m.body = fmt.Sprintf(`{%q:{"q":%q},%s`, s.inside.token(), s.inside.text(), m.body[1:])
	}
	return m
}

// listen subscribes to a new inbox, whose name holds token.
func (w *world) listen(s *service, token string) (reply, sid string) {
	w.spoken++
	reply = fmt.Sprintf("_INBOX.%s.%d", token, w.spoken)
	sid = s.subscribe(reply+".>", "")
	w.inboxes = append(w.inboxes, inbox{s, sid})
	return reply + ".r", sid
}

// request sends m with a new inbox, and waits for the answer that must come.
func (w *world) request(s *service, m message) frame {
	reply, sid := w.listen(s, w.unlabelledToken(s))
	m.reply = reply
	s.publish(m)
	return s.answerOn(sid)
}
