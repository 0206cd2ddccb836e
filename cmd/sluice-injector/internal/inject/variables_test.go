package inject

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
)

func TestARefusalNamesWhatChanged(t *testing.T) {
	in := must(newInjector(plainSettings + "allowedVariables: [HTTPS_PROXY]"))
	injected := admit(t, in, "clinic", toJSON(labPod))
	add := func(path, value string) string {
		return "{op: add, path: /spec/initContainers/0/" + path + ", value: " + value + "}"
	}
	for step, reason := range map[string]string{
		add("env/-", "{name: HTTPS_PROXY, value: 'http://proxy'}"):           "",
		add("env/0", "{name: https_proxy, value: 'http://proxy'}"):           "",
		add("env/-", "{name: NO_PROXY, value: .svc}"):                        "",
		add("env/-", "{name: HTTP_PROXY, value: 'http://me:hunter2@proxy'}"): `"HTTP_PROXY" was added (sidecar.allowedVariables`,
		add("env/-", "{name: SLUICE_TOKEN, value: hunter2}"):                 `variable "SLUICE_TOKEN" was added:`,
		add("env/-", "{name: SLUICE_PASSWORD, value: hunter2}"):              `variable "SLUICE_PASSWORD" was changed`,
		add("env", "[]"): `variable "SLUICE_PASSWORD" was removed`,
		add("envFrom", "[{configMapRef: {name: proxy}}]"):       `envFrom "proxy"`,
		add("args/-", "--token=hunter2"):                        `argument "--token" was added`,
		add("args/-", "run"):                                    "repeated",
		add("image", "mirror/sluice"):                           `image is "mirror/sluice", not "sluice:1"`,
		add("volumeMounts/-", "{name: v, mountPath: /etc/ssl}"): `mount at "/etc/ssl" was added`,
		"{op: remove, path: /spec/volumes/2}":                   `volume "sluice-state" was removed`,
	} {
		t.Run(step, func(t *testing.T) {
			answer := ask(t, in, "/validate", "clinic", edited(injected, step), nil)
			if wantVerdict(t, answer, reason); !answer.Allowed && strings.Contains(answer.Status.Message, "hunter2") {
				t.Errorf("the refusal quotes a credential: %s", answer.Status.Message)
			}
		})
	}
}

func TestOnlyVariablesThatCannotWeakenTheSidecarAreAllowed(t *testing.T) {
	for _, test := range []struct{ settings, bundle, reason string }{
		{"allowedVariables: [HTTP_PROXY, NATS_URL, TZ]", "https://bundles/a", ""},
		{"allowedVariables: [SLUICE_RESET_MARK]", "https://bundles/a", "could change"},
		{"allowedVariables: [ssl_cert_file]", "https://bundles/a", "could change"},
		{"allowedVariables: [GODEBUG]", "https://bundles/a", "could change"},
		{"allowedVariables: ['*_PROXY']", "https://bundles/a", "wildcard"},
		{"allowedVariables: [http_proxy]", "http://bundles/a", "could replace a bundle"},
		{"", "http://LocalHost:8181/a", "the pod itself"},
		{"", "http://[::1]/a", "the pod itself"},
		{"secretKeys: [bundle-key]", "http://127.0.0.1/a", ""},
		{"allowedVariables: [http_proxy]\nsecretKeys: [bundle-key]", "http://bundles/a", ""},
	} {
		settings, err := parseSettings([]byte("image: sluice\nupstream: tls://nats\n" + test.settings))
		if err == nil {
			_, err = New(settings, must(config.Parse("sluice.yaml", []byte(testSystem+"policy: ['"+test.bundle+"']"))))
		}
		if (err == nil) != (test.reason == "") || err != nil && !strings.Contains(err.Error(), test.reason) {
			t.Errorf("%s: got %v, want %q", test.settings, err, test.reason)
		}
	}
}
