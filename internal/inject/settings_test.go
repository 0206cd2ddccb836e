package inject

import (
	"strings"
	"testing"
)

func TestBadSettings(t *testing.T) {
	const base = "image: sluice\nupstream: tls://a:4222, tls://b:4222\n"
	if !must(newInjector(base)).settings.encrypted() || must(newInjector(base+"futuresUpstream: nats://c")).settings.encrypted() {
		t.Error("the bus is encrypted only if every URL says so")
	}
	for text, want := range map[string]string{
		"":                                            "image is missing",
		"image: sluice":                               "upstream is missing",
		"upstream: nats://me:hunter2@nats":            "keep credentials in the Secret",
		"upstream: nats:4222":                         "tls://HOST:PORT",
		base + "version: 2":                           "version 2",
		base + "imag: x":                              "line 3: field imag",
		base + "image: again":                         "already defined",
		base + "port: 9422":                           "two different ports",
		base + "secretKeys: [nkeys]":                  `did you mean "nkey"?`,
		base + "flags: {password: hunter2}":           "list it in secretKeys",
		base + "flags: {reset-mark: true}":            `decides "reset-mark"`,
		base + "flags: {service=lab: x}":              "not a flag's name",
		base + "services: {lab: [{}]}":                "needs a namespace",
		base + "services: {labs: []}":                 `did you mean "lab"?`,
		base + "services: {sign: []}":                 "wrapped: false",
		base + "services: {Big_Lab: [], big-lab: []}": "share the Secret sluice-sidecar-big-lab",
	} {
		if _, err := newInjector(text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
