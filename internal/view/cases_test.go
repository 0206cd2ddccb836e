package view_test

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
)

var sealedText = regexp.MustCompile(`sealed1[a-z2-7@.]+`)

// Two MessagePack bodies. In the first, the field a has an extension, which Sluice cannot look into.
const withExtension, withoutExtension = "\x82\xa1a\xd8\x05secret in an ext\xa1n\x01", "\x81\xa1n\x01"

// viewCase is a message on the subject s, and the views that it should have. The file has
// the levels low, mid and high, the tag p, and the secrets x, which is high, and y, which is mid.
type viewCase struct {
	// subject has the keys of s, and others has further entries under subjects.
	subject, others string
	// releases are the sender's, with " | " between them. They are for s unless they say otherwise.
	releases string
	// profile is the text of the sender's profile.
	profile string
	// passedOn has the keys of a subject that the request was passed on from, and passedOnAgain those of a second.
	passedOn, passedOnAgain string

	header, body string
	isReply      bool
	// The sender knows high data, unless it isTrusted. Then it knows only rest, and label is the message's if that is higher than declared.
	isTrusted   bool
	rest, label string
	// readers has clearances with spaces between them. By default it is low and mid, unless they can have the whole.
	readers                                 string
	isStored, isCutOff, onlyWhole, hasNoKey bool

	// want has the views, highest first, with S for sealed text. Or it is "none: " and a part of the reason.
	want string
	// The others are compared if they are set. wantWhy is a part of the reason, and wantSecrets has the secret of each sealing.
	wantWhy, wantSecrets string
	// These are about the first view.
	wantKind, wantContext, wantLeftOut string
}

func (c viewCase) rig(t *testing.T) *rig {
	t.Helper()
	key, releases := map[bool]string{false: "subject", true: "replies"}[c.isReply], ""
	for release := range strings.SplitSeq(c.releases, " | ") {
		if strings.Contains(release, key+":") {
			releases += "{" + release + "}, "
		} else if release != "" {
			releases += "{" + key + ": s, " + release + "}, "
		}
	}
	profile := ""
	if c.profile != "" {
		profile = filepath.Join(t.TempDir(), "envelope.yaml")
		if err := os.WriteFile(profile, []byte(c.profile), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if !strings.Contains(c.subject, "max:") {
		c.subject = "max: high, " + c.subject
	}
	return rigOf(t, "levels: [low, mid, high]\ntags: [p]\nnever_release: [email]\nprotos: shop.proto\n"+
		"secrets: {x: {label: high}, y: {label: mid, stable: true}}\n"+
		"subjects: {s: {"+c.subject+"}, passed.on: {"+c.passedOn+"}, passed.again: {"+c.passedOnAgain+"}, "+c.others+"}\n"+
		"services: {a: {clearance: high+p, profiles: ["+profile+"], releases: ["+releases+"]}}")
}

func (c viewCase) make(r *rig) *view.Result {
	message := r.message(subjectS, c.isReply, []byte(strings.ReplaceAll(c.header, "\n", "\r\n")), []byte(c.body))
	message.IsStored, message.IsBodyCutOff, message.OnlyWhole = c.isStored, c.isCutOff, c.onlyWhole
	if c.isTrusted {
		message.Rest = r.label(cmp.Or(c.rest, "low"))
		message.Label = new(view.Finder).Declared(message.Terms[0], c.isReply, message.Body).Join(message.Rest).Join(r.label(cmp.Or(c.label, "low")))
	}
	if c.passedOn != "" {
		message.Terms = append(message.Terms, r.system.Terms([]byte("passed.on")))
	}
	if c.passedOnAgain != "" {
		message.Terms = append(message.Terms, r.system.Terms([]byte("passed.again")))
	}
	if c.hasNoKey {
		message.Keys = nil
	}
	var readers []labels.Label
	for name := range strings.FieldsSeq(c.readers) {
		readers = append(readers, r.label(name))
	}
	if readers == nil {
		readers = slices.DeleteFunc(slices.Clone(r.readers), message.Label.FlowsTo)
	}
	return r.Make(r.rules, &message, readers)
}

func (c viewCase) run(t *testing.T) {
	t.Helper()
	r := c.rig(t)
	made := c.make(r)
	expect := func(what, got, want string) {
		t.Helper()
		if got != want {
			t.Errorf("%s; %s; %s; of %q\n got %s %q (%s)\nwant %s %q", c.subject, c.releases, c.profile, c.header+c.body, what, got, made.WhyNot, what, want)
		}
	}
	if why, isNone := strings.CutPrefix(c.want, "none: "); isNone {
		c.want, c.wantWhy = "", why
	}
	var faces, secrets []string
	for _, v := range made.Views {
		faces = append(faces, fmt.Sprintf("%s %s%s", r.system.Lattice.Format(v.Label), strings.ReplaceAll(string(v.Header), "\r", ""), v.Body))
	}
	expect("the views", sealedText.ReplaceAllString(strings.Join(faces, "; "), "S"), c.want)
	if !strings.Contains(made.WhyNot, c.wantWhy) {
		expect("the reason", made.WhyNot, c.wantWhy)
	}
	for _, secret := range made.Sealed {
		secrets = append(secrets, secret.Name)
	}
	expectIfSet := func(what, got, want string) { t.Helper(); expect(what, got, cmp.Or(want, got)) }
	expectIfSet("the secrets", strings.Join(secrets, " "), c.wantSecrets)
	if len(made.Views) > 0 {
		first := &made.Views[0]
		expectIfSet("the kind", map[view.Kind]string{view.Part: "part", view.Sealed: "sealed", view.Whole: "whole"}[first.Kind], c.wantKind)
		expectIfSet("the context", r.system.Lattice.Format(first.Context), c.wantContext)
		expectIfSet("left out", strings.Join(first.Changes.LeftOut(), " "), c.wantLeftOut)
	}
}
