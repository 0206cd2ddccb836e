package inject

import (
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
)

func TestBadSettings(t *testing.T) {
	const base = "image: sluice\nupstream: tls://a:4222, wss://b/nats\n"
	if !must(newInjector(base)).settings.encrypted() || must(newInjector(base+"futuresUpstream: nats://c")).settings.encrypted() {
		t.Error("the bus is encrypted only if every URL says so")
	}
	for text, want := range map[string]string{
		"":                                  "image is missing",
		"image: sluice":                     "upstream is missing",
		"upstream: nats://me:hunter2@nats":  "keep credentials in the Secret",
		"upstream: nats:4222":               "tls://HOST:PORT",
		base + "version: 2":                 "version 2",
		base + "imag: x":                    "line 3: field imag",
		base + "image: again":               "already defined",
		base + "port: 9422":                 "two different ports",
		base + "secretKeys: [nkeys]":        `did you mean "nkey"?`,
		base + "flags: {password: hunter2}": "list it in secretKeys",
		base + "flags: {reset-mark: true}":  `decides "reset-mark"`,
		base + "flags: {bundle-pol: 1s}":    `did you mean "bundle-poll"?`,
		base + "secretKeys: [nkey, nkey]":   "twice",
		base + "secretKeys: [audit-log]":    "unknown key",
		base + "secretKeys: [bundle-key]\nflags: {bundle-key: /key}": "in both",
		base + "flags: {service=lab: x}":                             "not a flag's name",
		base + "services: {lab: [{}]}":                               "needs a namespace",
		base + "services: {labs: []}":                                `did you mean "lab"?`,
		base + "services: {sign: []}":                                "wrapped: false",
		base + "services: {Big_Lab: [], big-lab: []}":                "share the Secret sluice-sidecar-big-lab",
	} {
		if _, err := newInjector(text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestEveryFileOfASidecarCanComeFromItsSecret(t *testing.T) {
	files := flagsThat(flagSource.isSecretFile)
	for _, known := range []string{"nkey", "bundle-key", "bundle-token-file"} {
		if !slices.Contains(files, known) {
			t.Errorf("%s is not among %v", known, files)
		}
	}
	in := must(newInjector(strings.Replace(plainSettings, "nkey, key-file, password", strings.Join(files, ", "), 1)))
	spec := must(parsePod(admit(t, in, "clinic", toJSON(labPod)))).Spec
	for _, name := range files {
		mounted := slices.Contains(spec.Volumes[3].sources()["secret"].Items, item{name, name})
		if !mounted || !slices.Contains(spec.InitContainers[0].Args, "--"+name+"=/run/sluice/"+name) {
			t.Errorf("%s does not reach the sidecar", name)
		}
	}
}

func TestEncryptionAndSecretsNeedAKeyringInEachSecret(t *testing.T) {
	const base = "image: sluice\nupstream: tls://a:4222\n"
	for _, text := range []string{"encrypt: true", "secrets: {card: {label: high}}"} {
		system := must(config.Parse("sluice.yaml", []byte(text)))
		if _, err := New(must(parseSettings([]byte(base))), system); err == nil || !strings.Contains(err.Error(), "add keyring to secretKeys") {
			t.Errorf("%s without a keyring: %v", text, err)
		}
		injector := must(New(must(parseSettings([]byte(base+"secretKeys: [keyring]"))), system))
		if arguments := injector.settings.arguments("lab"); !slices.Contains(arguments, "--keyring="+secretDir+"/keyring") {
			t.Errorf("with %s the sidecar has the arguments %q", text, arguments)
		}
	}
}
