package inject

import (
	"bytes"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
)

const sidecarURL = "nats://127.0.0.1:4222"

// sameNamespace has NATS in the pods' namespace, where it has a short name too.
var sameNamespace = strings.Replace(tlsSettings, "nats.bus.svc:4222", "nats.clinic.svc, tls://[fd00::1]:5222, wss://edge.example/nats", 1) + "futuresUpstream: tls://store.example:7000\n"

func withApp(fields string) []byte {
	return merged(toJSON(labPod), "spec: {containers: [{name: app, "+fields+"}]}")
}

func TestWhatNamesTheBusIsRewrittenOrWarnedOf(t *testing.T) {
	in := must(newInjector(sameNamespace))
	for _, test := range []struct{ text, rewritten, warning string }{
		{text: "tls://nats.clinic.svc:4222", rewritten: sidecarURL},
		{text: "--server=nats://nats", rewritten: "--server=" + sidecarURL},
		{text: "NATS://Nats.Clinic.svc.cluster.local.:4222/", rewritten: sidecarURL + "/"},
		{text: "nats://$(USER):hunter2@nats.clinic", rewritten: sidecarURL},
		{text: "nats:4222,[fd00::1]:5222", rewritten: "127.0.0.1:4222,127.0.0.1:4222"},
		{text: `exec app -s "nats://nats:4222" --db db:5432`, rewritten: `exec app -s "` + sidecarURL + `" --db db:5432`},
		{text: `{"servers":["nats://nats"],"owner":"a@nats.example"}`, rewritten: `{"servers":["` + sidecarURL + `"],"owner":"a@nats.example"}`},
		{text: "${BUS:-nats://nats:4222}", rewritten: "${BUS:-" + sidecarURL + "}"},
		{text: "nats://nats,nats://me:hunter2@other", rewritten: sidecarURL + ",nats://me:hunter2@other", warning: `names "other"`},

		{text: "nats://nats-0.nats-headless.clinic.svc", warning: "nats-0.nats-headless"},
		{text: "nats://nats.clinic.svc.example.com", warning: "example.com"},
		{text: "nats://nats:4223", warning: `names "nats"`},
		{text: "nats://nats:$(PORT)", warning: `names "nats"`},
		{text: "nats://nats$(SUFFIX)", warning: "nats$(SUFFIX)"},
		{text: "--host=nats.clinic.svc", warning: "nats.clinic.svc"},
		{text: "wss://nats.clinic:443", warning: "nats.clinic"},
		{text: "edge.example:443", warning: "edge.example"},
		{text: "10.0.0.7:4222", warning: "10.0.0.7"},
		{text: "store.example:7000", warning: "store.example"},

		{text: "nats"},
		{text: "$(NATS_URL)"},
		{text: "nats://localhost:4222"},
		{text: "--listen=0.0.0.0:8080"},
		{text: "http://nats.clinic.svc:8222/healthz"},
		{text: "tls://syslog.example:6514"},
	} {
		t.Run(test.text, func(t *testing.T) {
			places := func(text string) []byte {
				quoted := string(encode(text))
				exec := "{exec: {command: [check, " + quoted + "]}}"
				return withApp("command: [" + quoted + "], args: [-v, " + quoted + "], livenessProbe: " + exec + ", lifecycle: {preStop: " + exec + "}, " +
					"env: [{name: BROKER, value: " + quoted + "}]")
			}
			if test.rewritten == "" {
				test.rewritten = test.text
			}
			after := admit(t, in, "clinic", places(test.text))
			want := edited(places(test.rewritten), "{op: add, path: /spec/containers/0/env/0, value: {name: NATS_URL, value: '"+sidecarURL+"'}}")
			if got, want := must(parsePod(after)).Spec.Containers[0].source, must(parsePod(want)).Spec.Containers[0].source; !sameJSON(got, want) {
				t.Errorf("got\n%s\nwant\n%s", got, want)
			}
			first, last := ask(t, in, "/mutate", "clinic", places(test.text), nil), ask(t, in, "/validate", "clinic", after, nil)
			wantWarning(t, first, test.warning)
			if !slices.Equal(first.Warnings, last.Warnings) || strings.Contains(strings.Join(first.Warnings, ""), "hunter2") {
				t.Errorf("the webhooks warn of %q and %q", first.Warnings, last.Warnings)
			}
		})
	}
}

func TestWarningsOfVariablesAndAnnotations(t *testing.T) {
	in := must(newInjector(sameNamespace))
	hidden := withApp("env: [{name: NATS_SERVERS, valueFrom: {configMapKeyRef: {name: c, key: k}}}]")
	annotated := func(object []byte, annotation string) []byte {
		return merged(object, "metadata: {annotations: {"+annotation+"}}")
	}
	for _, test := range []struct {
		object  []byte
		warning string
	}{
		{hidden, `cannot read the variable "NATS_SERVERS"`},
		{annotated(hidden, "sluice/url-variable: NATS_SERVERS"), ""},
		{annotated(hidden, "sluice/find-urls: 'false'"), ""},
		{annotated(toJSON(labPod), "sluice/url-variables: A"), `did you mean "sluice/url-variable"?`},
		{withApp("env: [{name: NATS_PASSWORD, valueFrom: {secretKeyRef: {name: s, key: k}}}]"), ""},
		{withApp("env: [{name: BUS_HOST, value: nats}]"), `"BUS_HOST" names "nats"`},
		{merged(toJSON(labPod), "spec: {initContainers: [{name: early, env: [{name: NATS_URL, value: 'nats://nats'}]}, {name: istio-proxy}]}"), "starts before the sidecar"},
	} {
		wantWarning(t, ask(t, in, "/mutate", "clinic", test.object, nil), test.warning)
	}
	kept := admit(t, in, "clinic", annotated(withApp("args: ['nats://nats']"), "sluice/find-urls: 'false'"))
	if got := must(parsePod(kept)).Spec.Containers[0].Args[0]; got != "nats://nats" {
		t.Errorf("the argument became %s", got)
	}
	late := edited(admit(t, in, "clinic", toJSON(labPod)), "{op: add, path: /spec/containers/-, value: {name: agent, args: ['nats://nats']}}")
	wantWarning(t, ask(t, in, "/validate", "clinic", late, nil), `container "agent" may go round`)
}

func TestTheAnnotationNamesSeveralVariables(t *testing.T) {
	in := must(newInjector(tlsSettings))
	naming := func(list string) []byte {
		return merged(withApp("env: [{name: KEEP, value: x}, {name: B, value: old}]"), "metadata: {annotations: {sluice/url-variable: '"+list+"'}}")
	}
	got := must(parsePod(admit(t, in, "clinic", naming("A, B,C,A")))).Spec.Containers[0].Env
	if want := []variable{{"A", sidecarURL, nil}, {"C", sidecarURL, nil}, {"KEEP", "x", nil}, {"B", sidecarURL, nil}}; !slices.Equal(got, want) {
		t.Errorf("env is %+v", got)
	}
	for _, list := range []string{"A=B", "", "A;B"} {
		wantVerdict(t, ask(t, in, "/mutate", "clinic", naming(list), nil), "one environment variable")
	}
	wantVerdict(t, ask(t, in, "/mutate", "clinic", merged(toJSON(labPod), "metadata: {annotations: {sluice/wait-for-bus: never}}"), nil), `write "true" or "false"`)
}

func TestWarningsAreLogged(t *testing.T) {
	asked := &request{Namespace: "clinic", Operation: "CREATE", Object: merged(withApp("args: ['nats://other']"), "metadata: {generateName: lab-}")}
	asked.Kind.Kind = "Pod"
	var log bytes.Buffer
	must(newInjector(tlsSettings)).Handler(slog.New(slog.NewTextHandler(&log, nil))).ServeHTTP(httptest.NewRecorder(),
		httptest.NewRequest(http.MethodPost, "/mutate", bytes.NewReader(encode(review{APIVersion: reviewVersion, Request: asked}))))
	if !strings.Contains(log.String(), "name=lab- ") || !strings.Contains(log.String(), "may go round") {
		t.Errorf("the log has %s", &log)
	}
}
