package analysis

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
)

// Secret says where one secret travels, which services can read it, and which only carry it.
type Secret struct {
	Label  string  `json:"label"`
	Stable bool    `json:"stable"`
	Places []Place `json:"places"`
	// Readers are cleared for it. Carriers are not, and can be given its sealed text.
	Readers  []string `json:"readers"`
	Carriers []string `json:"carriers"`
	// Auditing lists the services that get it in clear because of audit mode, and Unsealed those that can
	// send it only in clear. None of these is cleared for it.
	Auditing []string `json:"auditing,omitempty"`
	Unsealed []string `json:"unsealed,omitempty"`
}

// Place is where a secret is declared: on one subject's messages, or on the replies to them.
type Place struct {
	Subject string   `json:"subject"`
	Reply   bool     `json:"reply"`
	Paths   []string `json:"paths"`
	// NeedsView is set if a carrier's queue group, consumer or watch is refused here because the subject
	// promises no view.
	NeedsView bool `json:"needs_view"`

	entry *config.Subject
	terms *config.Terms
	// senders and receivers are all the services that sluice.yaml allows to send and receive here.
	senders, receivers []*node
}

func (p *Place) String() string {
	if p.Reply {
		return "replies to " + p.Subject
	}
	return p.Subject
}

// placesOf returns the declarations of a secret, in the file's order.
func (c *checker) placesOf(secret *config.Secret) []Place {
	places := []Place{}
	for _, entry := range c.system.Subjects {
		for i, fields := range [][]config.Param{entry.Sealed, entry.ReturnsSealed} {
			place := Place{Subject: entry.Pattern, Reply: i == 1, entry: entry}
			for _, field := range fields {
				if field.Secret == secret {
					place.Paths = append(place.Paths, field.Name)
				}
			}
			if len(place.Paths) > 0 {
				c.findParties(&place, secret)
				places = append(places, place)
			}
		}
	}
	return places
}

func (c *checker) findParties(place *Place, secret *config.Secret) {
	place.terms = c.region(place.Subject).terms
	for _, n := range c.nodes {
		sends, receives := allows(n.Publishes, place.Subject), allows(n.Subscribes, place.Subject)
		if place.Reply {
			sends, receives = receives && (place.terms.To == "" || place.terms.To == n.Name), sends
		}
		if sends {
			place.senders = append(place.senders, n)
		}
		if receives && place.terms.Least(place.Reply).FlowsTo(n.Clearance) {
			place.receivers = append(place.receivers, n)
			place.NeedsView = place.NeedsView || !place.Reply && !place.terms.HasView && !secret.Label.FlowsTo(n.Clearance)
		}
	}
}

// carriersOf returns the services that are not cleared for a secret, and that can come by its sealed text.
func carriersOf(secret *config.Secret, places []Place) map[*node]bool {
	carriers := map[*node]bool{}
	has := func(n *node) bool { return carriers[n] || secret.Label.FlowsTo(n.Clearance) }
	for before := -1; before < len(carriers); {
		before = len(carriers)
		for _, place := range places {
			if !slices.ContainsFunc(place.senders, has) {
				continue
			}
			for _, n := range place.receivers {
				if !has(n) {
					carriers[n] = true
				}
			}
		}
	}
	return carriers
}

// followSecret reports on one secret, and checks the subjects that it travels on.
func (c *checker) followSecret(secret *config.Secret) Secret {
	found := Secret{Label: c.name(secret.Label), Stable: secret.Stable, Places: c.placesOf(secret), Readers: []string{}, Carriers: []string{}}
	carriers := carriersOf(secret, found.Places)
	for _, n := range c.nodes {
		switch {
		case secret.Label.FlowsTo(n.Clearance):
			found.Readers = append(found.Readers, n.Name)
			c.checkOpener(n, secret, found.Places)
			c.noteOwner(n, secret, found.Places, carriers)
		case carriers[n] && n.Audit && !c.system.Encrypt:
			found.Auditing = append(found.Auditing, n.Name)
		case carriers[n]:
			found.Carriers = append(found.Carriers, n.Name)
		case c.checkSealer(n, secret, found.Places):
			found.Unsealed = append(found.Unsealed, n.Name)
		}
	}
	if len(found.Places) == 0 {
		c.warn(NoEffect, secret.Line, "", "", fmt.Sprintf("no subject seals a field as %s, so that secret protects nothing", secret.Name),
			fmt.Sprintf("name its fields under a subject, as in sealed: {path: %s}; or remove it", secret.Name))
	}
	if len(found.Readers) == 0 {
		c.warn(CannotSeal, secret.Line, "", "", fmt.Sprintf("no service is cleared for %s, which is %s, so nobody can seal it or read it", secret.Name, found.Label),
			"give it the label of the services that own it")
	}
	for i := range found.Places {
		c.checkPlace(&found.Places[i], secret, carriers)
	}
	return found
}

// writeSecrets gives each secret a paragraph, for a reader who has not seen the file.
func (r *Report) writeSecrets(out io.Writer) {
	for _, name := range r.system.SecretNames() {
		secret := r.Secrets[name]
		fmt.Fprintf(out, "\nsecret %s is %s", name, secret.Label)
		if secret.Stable {
			fmt.Fprint(out, ", and stable: its carriers can tell which values are equal")
		}
		fmt.Fprintln(out)
		line := func(lead, text string) { fmt.Fprintf(out, "    %-16s %s\n", lead, audit.Printable(text)) }
		lead := "travels on"
		for _, place := range secret.Places {
			text := place.String() + ", at " + strings.Join(place.Paths, " and ")
			if place.NeedsView {
				text += " (a carrier's queue group or consumer needs a view there)"
			}
			line(lead, text)
			lead = ""
		}
		line("can be read by", namesOrNobody(secret.Readers))
		line("only carried by", namesOrNobody(secret.Carriers))
		if len(secret.Auditing) > 0 {
			line("in clear also to", strings.Join(secret.Auditing, ", ")+", through audit mode")
		}
		if len(secret.Unsealed) > 0 {
			line("sent unsealed by", strings.Join(secret.Unsealed, ", "))
		}
	}
	if len(r.system.Secrets) > 0 && !r.system.Encrypt {
		fmt.Fprintln(out, "\nWithout encrypt: true, the bus and its streams hold each value in clear too, for its cleared receivers.")
	}
}

func namesOrNobody(names []string) string {
	if len(names) == 0 {
		return "nobody"
	}
	return strings.Join(names, ", ")
}
