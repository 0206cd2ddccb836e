package model

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/seal"
)

type secret struct {
	name   string
	label  label
	stable bool
}

// sealedText is a value that was sealed as a secret. The zero value is none.
type sealedText struct {
	secret *secret
	value  string
}

// String is how the text stands in the model's bodies.
func (t sealedText) String() string { return fmt.Sprintf("<%s as %s>", t.value, t.secret.name) }

// carrier is a service that was given sealed text.
type carrier struct {
	who  *service
	text sealedText
}

// addSecrets seals the field "s" on some subjects. Those have no other kind of view.
func (s *system) addSecrets(d dice) {
	for i := range 2 {
		s.secrets = append(s.secrets, &secret{fmt.Sprint("secret", i), join(d.anyLabel(), label{level: 1}), d.oneIn(2)})
	}
	for _, on := range slices.Concat(s.subjects, s.stored) {
		if !on.declared || on.view != nil || d.oneIn(2) {
			continue
		}
		on.secret, on.param = pick(d, s.secrets), label{}
		for _, each := range s.services {
			delete(each.releases, on)
		}
	}
}

// addFieldS gives some messages a value to seal, and some a text that their sender was given on any subject.
func (g *game) addFieldS(msg *message) {
	_, isReleased := msg.sender.releases[msg.subject]
	switch carried := g.carries[msg.sender]; {
	case isReleased:
	case len(carried) > 0 && g.dice.oneIn(2):
		msg.text = pick(g.dice, carried)
		msg.body += fmt.Sprintf(`,"carried":1,"s":%q`, msg.text)
	case msg.subject.secret != nil && !msg.sender.audit && !msg.claim.hasLevel:
		msg.clear = fmt.Sprintf("value-%d-here", len(g.history))
		msg.body += fmt.Sprintf(`,"s":%q`, msg.clear)
	}
}

// sealedView returns the view of a message that is high only through its sealed field. Rest is the label
// of all else. There is one if the sender has the key, and a clearance in the file needs it.
func (m *model) sealedView(msg message, rest label) (view face, ok bool) {
	on := msg.subject
	if msg.clear == "" || msg.sender.labelling == bare || !on.secret.label.flowsTo(msg.sender.clearance) {
		return view, false
	}
	readers := []label{{}}
	for _, each := range m.services {
		readers = append(readers, each.clearance)
	}
	for _, releases := range []map[*subject]label{msg.sender.releases, msg.sender.replyReleases} {
		for _, to := range releases {
			readers = append(readers, to)
		}
	}
	needsIt := func(reader label) bool {
		if on.to != nil {
			reader = reader.meet(on.to.clearance)
		}
		return rest.flowsTo(reader) && !on.secret.label.flowsTo(reader)
	}
	text := sealedText{on.secret, msg.clear}
	view = face{body: strings.Replace(msg.body, msg.clear, text.String(), 1), label: rest, isPart: true, text: text, on: on}
	return view, slices.ContainsFunc(readers, needsIt)
}

// isMeantFor reports whether a face has sealed text at a path whose secret a service is cleared for.
func (f face) isMeantFor(who *service) bool {
	return f.text.secret != nil && f.on.secret != nil && f.on.secret.label.flowsTo(who.clearance)
}

// openedFor opens text of the very secret that its path is declared for. What is opened joins the label.
func (f face) openedFor(who *service) face {
	if f.isMeantFor(who) && f.text.secret == f.on.secret && (f.label.flowsTo(who.clearance) || who.audit) {
		f.body, f.label, f.text = strings.Replace(f.body, f.text.String(), f.text.value, 1), join(f.label, f.text.secret.label), sealedText{}
	}
	return f
}

// failsToOpenFor reports whether a live message is refused, as its text is of another secret than its path.
func (f face) failsToOpenFor(who *service) bool {
	return f.isMeantFor(who) && f.text.secret != f.on.secret && !f.isStored
}

// sealedTexts translates between the world's sealed text and how the model writes that.
type sealedTexts struct {
	secrets []*config.Secret
	keys    *seal.Keys
	real    sync.Map
}

var realText, modelText = regexp.MustCompile(`sealed1[a-z2-7]+`), regexp.MustCompile(`<[^>]+>`)

func (s *sealedTexts) start(keys keyring.Source, system *config.System) error {
	everything := &config.Service{}
	for _, each := range system.Secrets {
		everything.Clearance = everything.Clearance.Join(each.Label)
	}
	ring, err := keys(system, everything)
	if err == nil {
		s.secrets, s.keys = system.Secrets, ring.Seals()
	}
	return err
}

func (s *sealedTexts) describe(body []byte) string {
	return realText.ReplaceAllStringFunc(string(body), func(text string) string {
		for _, each := range s.secrets {
			if _, value, err := s.keys.Open(nil, &each.Secret, []byte(text)); err == nil {
				described := sealedText{&secret{name: each.Name}, string(value)}.String()
				s.real.Store(described, text)
				return described
			}
		}
		return text
	})
}

func (s *sealedTexts) restore(body string) []byte {
	return []byte(modelText.ReplaceAllStringFunc(body, func(described string) string {
		text, _ := s.real.Load(described)
		return fmt.Sprint(text)
	}))
}
