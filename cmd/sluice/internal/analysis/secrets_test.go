package analysis_test

import (
	"fmt"
	"testing"

	"github.com/sluice/sluice/cmd/sluice/internal/analysis"
)

const address = "secrets: {address: {label: high}}\n"

func TestFindingsAboutSealedValues(t *testing.T) {
	const (
		sealed   = "x: {sealed: {street: address}}"
		promised = "x: {sealed: {street: address}, view: low}"
		bucket   = "$KV.r.>: {sealed: {street: address}, view: low"
		sender   = "users high, publishes: [x]"
		holder   = sender + ", holds: high"
		carrier  = "orders low, subscribes: [x]"
		opener   = "ship high, holds: high, subscribes: [x], "
		open     = "MOL.>: {max: high}, MOL-b.>: {max: high}, "
		called   = open + "MOL.REQ.>: {sealed: {params.a: address}}"
		node     = "ship high, holds: high, subscribes: [MOL.>], publishes: [MOL.>, MOL-b.>], profiles: [moleculer], releases: "
		updater  = "orders low, subscribes: [$KV.r.>], publishes: [$KV.r.>]"
		writer   = "users high, holds: high, publishes: [$KV.r.>], releases: {subject: $KV.r.>, "
	)
	for _, test := range []struct{ name, text, want string }{
		{"a view without a release, and no consumer without view", file(sealed, sender, carrier), "note refused orders x high"},
		{"a promised view", file(promised, sender, carrier), ""},
		{"a param that is sealed too", file("x: {sealed: {street: address}, params: {street: high}}", sender, carrier), "note refused orders x high"},
		{"one that is not", file("x: {sealed: {street: address}, params: {score: high}}", sender, carrier), "warning may-be-blocked orders deliver x clearance high"},
		{"a raised sender fits the subject", file(sealed, holder), ""},
		{"but needs a release", file(sealed, holder, carrier), "error always-blocked orders deliver x clearance high"},
		{"and has one", file(promised, holder+", releases: {subject: x, fields: [sku]}", carrier), ""},
		{"one without lists", file(sealed, carrier) + "  users: {clearance: high, holds: high}\n", "error always-blocked orders deliver x clearance high; note cannot-seal users"},
		{"a carrier stays low", file(promised, sender, carrier+", publishes: [y]"), ""},
		{"an opener is raised", file(promised+", y: {sealed: {to: address}}", sender, carrier+", publishes: [y]", "ship high, subscribes: [y], publishes: [z]"),
			"warning may-be-blocked ship publish z interface high"},
		{"by a reply too", file(promised+", y: {returns_sealed: {to: address}, max: high, view: low}", sender, "orders low, subscribes: [x, y]", "ship high, publishes: [y, z], labelling: tracked"),
			"note may-be-blocked ship publish y interface high; note may-be-blocked ship publish z interface high"},
		{"a low destination", file("x: {sealed: {street: address}, to: orders}", sender, carrier), "note view-only x; note refused orders x high"},
		{"a sender without the key", file(promised, "web low, publishes: [x]", "ship high"), "warning cannot-seal web x"},
		{"whose readers all have it", file(sealed, "web low, publishes: [x]", "ship high, subscribes: [x]"), ""},
		{"one that hears only itself", file(bucket+"}", updater, "ship high"), "warning cannot-seal orders $KV.r.>"},
		{"an answerer without the key", file("x: {returns_sealed: {a: address}, to: orders}", carrier, "web low, publishes: [x]", "ship high"), "warning cannot-seal orders x; note view-only x"},
		{"a protobuf number", file("x: {sealed: {nanos: address}, format: google.protobuf.Duration}", sender), "warning cannot-seal x"},
		{"history has no key", file("x: {sealed: {street: address}, view: low, history: users}", sender, carrier), "note cannot-seal x"},
		{"no reader", file(sealed, "web low"), "warning cannot-seal"},
		{"no path", file("", "ship high"), "warning no-effect"},
		{"a declared opener", file(sealed, "ship high, subscribes: [x], labelling: declared"), "warning may-reveal ship x"},
		{"free text in a reply", file(sealed, opener+"releases: {replies: x, fields: [error]}"), "warning may-reveal ship x"},
		{"a wildcard", file(sealed, opener+"releases: {replies: x, fields: {'*': boolean}}"), "warning may-reveal ship x"},
		{"a header", file(sealed, opener+"releases: {replies: x, headers: [Nats-Service-Error]}"), "warning may-reveal ship x"},
		{"bounded shapes", file(sealed, opener+"releases: {replies: x, fields: {ok: boolean, id: number, code: '/[A-Z]{3}/', error: hidden}}"), ""},
		{"text that is sealed again", file("x: {sealed: {a: address}, returns_sealed: {a: address}}", opener+"releases: {replies: x, fields: [a]}"), ""},
		{"free text elsewhere", file(sealed, "ship high, holds: high, subscribes: [x, y], releases: {replies: y, fields: [error]}"), ""},
		{"free text in a published answer", file(called, node+"{subject: MOL.RES.>, fields: [data.why]}"), "warning may-reveal ship MOL.REQ.>"},
		{"under wider patterns", file("MOL-b.>: {max: high}, MOL.>: {sealed: {params.a: address}}", node+"{subject: [MOL.>, MOL.RES.web], fields: [data.why]}"), "warning may-reveal ship MOL.>"},
		{"a bounded answer", file(called, node+"{subject: MOL.RES.>, fields: {data.ok: boolean}}"), ""},
		{"an answer that is sealed again", file(called+", MOL.RES.>: {sealed: {data.a: address}}", node+"{subject: MOL.RES.>, fields: [data.a]}"), ""},
		{"one that is sealed only in the call", file(called, node+"{subject: MOL.RES.>, fields: [params.a]}"), "warning may-reveal ship MOL.REQ.>"},
		{"calls and events are no answers", file(called, node+"{subject: [MOL.REQ.>, MOL.EVENT.>], fields: [data.why]}"), ""},
		{"nor is another namespace", file(called, node+"{subject: MOL-b.RES.>, fields: [data.why]}"), ""},
		{"an event gets no answer", file(open+"MOL.EVENT.>: {sealed: {data.a: address}}", node+"{subject: MOL.RES.>, fields: [data.why]}"), ""},
		{"a view that only seals", file(bucket+"}", updater, "users high, publishes: [$KV.r.>]"), ""},
		{"one by a release of everything", file(bucket+"}", updater, writer+"fields: ['>']}"), ""},
		{"one by a strict release", file(bucket+"}", updater, writer+"fields: [id], strict: true}"), ""},
		{"one that leaves out", file(bucket+"}", updater, writer+"fields: [id]}"), "warning overwrites-whole orders $KV.r.>"},
		{"one without a param", file(bucket+", params: {p: high}}", updater, "users high, publishes: [$KV.r.>]"), "warning overwrites-whole orders $KV.r.>"},
	} {
		report := check(t, parse(t, test.text+address), analysis.Policy{})
		if got := summary(report, analysis.AlwaysBlocked, analysis.MayBeBlocked, analysis.Refused, analysis.ViewOnly,
			analysis.OverwritesWhole, analysis.NoEffect, analysis.Unprotected, analysis.CannotSeal, analysis.MayReveal); got != test.want {
			t.Errorf("%s:\n got %s\nwant %s", test.name, got, test.want)
		}
	}
}

func TestWhoHasWhatOfASecret(t *testing.T) {
	const subjects = "x: {sealed: {street: address}, view: low}, y: {sealed: {to: address}}, z: {sealed: {to: address}}, get: {returns_sealed: {to: address}}"
	text := address + file(subjects,
		"users high, publishes: [x]", "orders low, subscribes: [x, get], publishes: [y]", "relay low+a, subscribes: [y]", "web low, publishes: [get]",
		"trial low, subscribes: [x], mode: audit", "form low, publishes: [z]", "bystander low, subscribes: [z, other]", "idle high")
	for top, want := range map[string]string{
		"":                "[users idle] [orders relay web] [trial] [form]",
		"encrypt: true\n": "[users idle] [orders relay web trial] [] [form]",
	} {
		secret := check(t, parse(t, top+text), analysis.Policy{}).Secrets["address"]
		if got := fmt.Sprint(secret.Readers, secret.Carriers, secret.Auditing, secret.Unsealed); got != want {
			t.Errorf("%s got %s\nwant %s", top, got, want)
		}
	}
}
