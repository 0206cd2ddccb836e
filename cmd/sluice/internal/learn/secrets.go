package learn

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// secret is one kind of value that low services must not read, with all the places that hold copies of it.
type secret struct {
	kind  string
	label labels.Label
	// seenAt is the path at which the value was recognised as a secret.
	seenAt string
	// isAlwaysEmail is set if every text that is sealed is an e-mail address.
	isAlwaysEmail bool
	// name is its name under secrets, and is set once it is sealed somewhere. declared is the matching secret of the
	// user's file, or nil if that has none.
	name     string
	declared *config.Secret
}

// isStable reports whether equal values should give equal sealed text. Services look things up by tokens and e-mail
// addresses, which would fail otherwise.
func (s *secret) isStable() bool { return s.kind == "token" || s.kind == "email" }

func comparePlaces(a, b traffic.Place) int {
	return cmp.Or(cmp.Compare(a.Pattern, b.Pattern), cmp.Compare(replyKey(a, ""), replyKey(b, "")), cmp.Compare(a.Path, b.Path), cmp.Compare(a.Sender, b.Sender))
}

// anySender returns place without its sender, since what a subject declares applies to every sender.
func anySender(place traffic.Place) traffic.Place {
	place.Sender = ""
	return place
}

// findSecrets finds the places that look secret. Each shares its secret with all the places that its value is copied
// from or to. It then chooses where to seal them.
func (d *drafter) findSecrets() {
	d.secretAt, d.sealed = map[traffic.Place]*secret{}, map[traffic.Place]*secret{}
	copies, linked := d.protectedCopies(), map[traffic.Place][]traffic.Place{}
	for _, c := range copies {
		linked[c.From], linked[c.To] = append(linked[c.From], c.To), append(linked[c.To], c.From)
	}
	places := slices.SortedFunc(maps.Keys(d.facts), comparePlaces)
	// The first place to be recognised decides the kind of a secret, so try the best evidence first: a declared field,
	// then a detector's match, then anything else, such as the field's name.
	for _, knows := range []func(traffic.Place) bool{
		func(place traffic.Place) bool { return d.declaredAt(place) != nil },
		func(place traffic.Place) bool { return len(d.facts[place].matched) > 0 },
		func(traffic.Place) bool { return true },
	} {
		for _, place := range places {
			if d.secretAt[place] == nil && d.isData(place) && (!d.facts[place].label.IsLowest() || len(linked[place]) > 0) && knows(place) {
				d.spread(d.newSecret(place), place, linked)
			}
		}
	}
	d.sealCrossings(copies)
	for isGrowing := true; isGrowing; {
		isGrowing = false
		for _, c := range copies {
			if s := d.sealedAt(c.From); s != nil && !s.label.FlowsTo(d.clearanceOf(c.To.Sender)) {
				isGrowing = d.seal(c.To, s) || isGrowing
			}
		}
	}
}

// isData reports whether a place holds a value of the service's own. It is false for what belongs to a framework, for
// the text of an error, and for an object that was only seen with fields inside it.
func (d *drafter) isData(place traffic.Place) bool {
	f := d.facts[place]
	return f != nil && len(f.kinds) > 0 && !f.isFrameworks && !isErrorText(place.Path)
}

// protectedCopies returns the copies of values that were sent above the lowest label, and the copies of those in turn.
// A value that starts at a low service cannot be kept from low services, so its copies are ignored.
func (d *drafter) protectedCopies() (copies []traffic.Copy) {
	isProtected, isTaken := map[traffic.Place]bool{}, map[traffic.Copy]bool{}
	for before := -1; before < len(copies); {
		before = len(copies)
		for _, c := range d.survey.Copies {
			if !isTaken[c] && d.isData(c.From) && d.isData(c.To) && (isProtected[c.From] || !d.facts[c.From].label.IsLowest()) {
				isProtected[c.To], isTaken[c], copies = true, true, append(copies, c)
			}
		}
	}
	return copies
}

// newSecret returns nil if a place looks harmless.
func (d *drafter) newSecret(place traffic.Place) *secret {
	if field := d.declaredAt(place); field != nil && field.Secret != nil {
		return &secret{kind: field.Secret.Name, name: field.Secret.Name, label: field.Label, seenAt: place.Path, declared: field.Secret}
	} else if field != nil && !field.Label.IsLowest() {
		return &secret{kind: strings.Join(wordsOf(lastKey(place.Path)), "_"), seenAt: place.Path}
	}
	if why, kind := d.suspicion(place); why != "" {
		return &secret{kind: kind, seenAt: place.Path}
	}
	return nil
}

func (d *drafter) spread(s *secret, from traffic.Place, linked map[traffic.Place][]traffic.Place) {
	for next := []traffic.Place{from}; len(next) > 0 && s != nil; next = next[1:] {
		if place := next[0]; d.secretAt[place] == nil {
			d.secretAt[place], next = s, append(next, linked[place]...)
		}
	}
}

// sealCrossings seals what a low reader cannot do without: a secret that it copies onward, one in
// a request, and those of a reply that has nothing else. Any other secret is left out.
func (d *drafter) sealCrossings(copies []traffic.Copy) {
	copiers := map[traffic.Place][]string{}
	for _, c := range copies {
		copiers[c.From] = append(copiers[c.From], c.To.Sender)
	}
	for _, c := range d.crossings {
		if !c.isOpen {
			continue
		}
		parts := d.partsOf(c)
		needsAll := c.isRequest || c.isReply && !parts.makeARelease()
		for _, p := range parts {
			place := c.place(p.path)
			s := d.secretAt[place]
			if s == nil && c.isRequest && d.isData(place) && len(d.facts[place].inProse) > 0 { // never_release would have it refused
				s = &secret{kind: strings.Join(wordsOf(lastKey(p.path)), "_"), seenAt: p.path}
			}
			if s == nil || !needsAll && !slices.ContainsFunc(copiers[place], func(copier string) bool { return slices.Contains(c.readers, copier) }) {
				continue
			}
			if s.name == "" {
				s.label = c.label
			}
			d.seal(place, s)
		}
	}
}

// sealedAt returns the secret as which a place is sealed, by the draft or by the user's file, or nil.
func (d *drafter) sealedAt(place traffic.Place) *secret {
	if field := d.declaredAt(place); field != nil && field.Secret != nil {
		return d.secretAt[place]
	}
	return d.sealed[anySender(place)]
}

// seal seals a place as s, and reports whether it did. It skips a place that is already declared, or overlaps a sealed
// one. It also skips one where sealing would make the file invalid, or leave a message without a view, as when some
// sender puts an object or a boolean there.
func (d *drafter) seal(place traffic.Place, s *secret) bool {
	if place.Path == "" || !d.facts[place].isText() || !isListable(place.Path) || startsWithWildcard(place.Pattern) || d.declaredAt(place) != nil {
		return false
	}
	path := format.ParsePath(place.Path)
	for other := range d.sealed {
		if other.IsReply == place.IsReply && subject.Overlaps(other.Pattern, place.Pattern) && path.Overlaps(format.ParsePath(other.Path)) {
			return false
		}
	}
	for _, service := range d.system.Services {
		same := place
		same.Sender = service.Name
		if f := d.facts[same]; f != nil && (f.hasMembers || slices.Contains(f.kinds, "boolean") || slices.Contains(f.kinds, "object") || slices.Contains(f.kinds, "opaque")) {
			return false
		}
	}
	d.sealed[anySender(place)] = d.named(s, d.facts[place])
	return true
}

// named gives s a name if it has none, and returns the secret to seal it as. Secrets of the same kind and label become
// one, so that their sealed texts can be compared.
func (d *drafter) named(s *secret, at *facts) *secret {
	if s.declared != nil {
		return s
	}
	kind := s.kind
	if !config.IsServiceName(kind) {
		kind = "secret"
	}
	isEmail := slices.Equal(at.matched, []string{"email"}) && len(at.inProse) == 0
	for n := 1; s.name == ""; n++ {
		name := strings.TrimSuffix(fmt.Sprint(kind, "-", n), "-1")
		own := slices.IndexFunc(d.system.Secrets, func(own *config.Secret) bool { return strings.EqualFold(own.Name, name) })
		switch twin := d.secretNamed(name); {
		case own >= 0 && d.system.Secrets[own].Label == s.label:
			s.name, s.declared = d.system.Secrets[own].Name, d.system.Secrets[own]
		case own < 0 && (twin == nil || twin.label == s.label):
			s.name, s.isAlwaysEmail = name, true
		}
	}
	s = cmp.Or(d.secretNamed(s.name), s)
	s.isAlwaysEmail = s.isAlwaysEmail && isEmail
	return s
}

func (d *drafter) secretNamed(name string) *secret {
	for _, s := range d.sealed {
		if s.name == name {
			return s
		}
	}
	return nil
}

// draftedSecrets returns the sealed secrets that the user's file does not declare, sorted by name.
func (d *drafter) draftedSecrets() []*secret {
	all := slices.SortedFunc(maps.Values(d.sealed), func(a, b *secret) int { return cmp.Compare(a.name, b.name) })
	return slices.DeleteFunc(slices.Compact(all), func(s *secret) bool { return s.declared != nil })
}

func (d *drafter) addSecrets() {
	for _, s := range d.draftedSecrets() {
		if d.doc.root.get("secrets") == nil {
			d.doc.root.setBefore("services", "secrets", newMapping().Node)
		}
		entry := d.doc.root.block("secrets").line(s.name)
		if entry.set("label", scalar(d.system.Lattice.Format(s.label))); s.isStable() {
			entry.set("stable", yes())
		}
		if s.isAlwaysEmail {
			entry.set("form", scalar("email"))
		}
	}
	for _, place := range slices.SortedFunc(maps.Keys(d.sealed), comparePlaces) {
		d.subjectEntry(place.Pattern).line(replyKey(place, "sealed")).set(place.Path, scalar(d.sealed[place].name))
	}
}
