package inject

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	jsonpatch "github.com/evanphx/json-patch/v5"
	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/config"
)

const testSystem = `
services:
  lab:     {clearance: high, holds: high}
  ward:    {clearance: high}
  kiosk:   {clearance: low}
  Big_Lab: {clearance: high}
  big-lab: {clearance: high}
  sign:    {clearance: low, publishes: [], subscribes: [news], wrapped: false}
`

const (
	plainSettings = `
image: sluice:1
upstream: nats://nats.bus.svc:4222
secretKeys: [nkey, key-file, password]
services:
  lab:   [{namespace: clinic, serviceAccount: lab}]
  ward:  [{namespace: clinic, serviceAccount: lab}]
  kiosk: [{namespace: lobby, serviceAccount: default}]
`
	labPod = `
metadata:
  labels: {sluice/inject: "true"}
  annotations: {sluice/service: lab}
spec:
  serviceAccountName: lab
  securityContext: {runAsNonRoot: true}
  containers: [{name: app, image: app}]
`
)

var (
	tlsSettings = strings.Replace(plainSettings, "nats://", "tls://", 1)
	quiet       = slog.New(slog.DiscardHandler)
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newInjector(settings string) (*Injector, error) {
	parsed, err := parseSettings([]byte(settings))
	if err != nil {
		return nil, err
	}
	return New(parsed, must(config.Parse("sluice.yaml", []byte(testSystem))))
}

func toJSON(text string) []byte {
	var content any
	if err := yaml.Unmarshal([]byte(text), &content); err != nil {
		panic(err)
	}
	return encode(content)
}

// merged returns document with a merge patch, written in YAML, applied.
func merged(document []byte, change string) []byte {
	return must(jsonpatch.MergePatch(document, toJSON(change)))
}

// edited returns document with one JSON patch operation, written in YAML, applied.
func edited(document []byte, step string) []byte {
	return must(must(jsonpatch.DecodePatch(toJSON("[" + step + "]"))).Apply(document))
}

// ask sends a review as the API server does. Without old, it is of a new pod.
func ask(t *testing.T, in *Injector, route, namespace string, object, old []byte) *response {
	t.Helper()
	asked := &request{UID: "7", Namespace: namespace, Operation: "CREATE", Object: object, OldObject: old}
	if asked.Kind.Kind = "Pod"; old != nil {
		asked.Operation = "UPDATE"
	}
	return send(t, in, route, asked)
}

func send(t *testing.T, in *Injector, route string, asked *request) *response {
	t.Helper()
	body := encode(review{APIVersion: reviewVersion, Kind: "AdmissionReview", Request: asked})
	recorder := httptest.NewRecorder()
	in.Handler(quiet).ServeHTTP(recorder, httptest.NewRequest(http.MethodPost, route, bytes.NewReader(body)))
	var answer review
	if err := json.Unmarshal(recorder.Body.Bytes(), &answer); err != nil || answer.Response.UID != "7" {
		t.Fatalf("answer %s: %v", recorder.Body, err)
	}
	return answer.Response
}

// admit takes a new pod through both webhooks and returns it as stored.
func admit(t *testing.T, in *Injector, namespace string, object []byte) []byte {
	t.Helper()
	answer := ask(t, in, "/mutate", namespace, object, nil)
	wantVerdict(t, answer, "")
	if answer.Patch != nil {
		object = must(must(jsonpatch.DecodePatch(answer.Patch)).Apply(object))
	}
	wantVerdict(t, ask(t, in, "/validate", namespace, object, nil), "")
	return object
}

// wantVerdict expects a refusal that holds reason, or acceptance if that is empty.
func wantVerdict(t *testing.T, answer *response, reason string) {
	t.Helper()
	switch {
	case reason == "" && !answer.Allowed:
		t.Fatalf("refused: %s", answer.Status.Message)
	case reason != "" && answer.Allowed:
		t.Fatalf("allowed, want a refusal with %q", reason)
	case reason != "" && (!strings.Contains(answer.Status.Message, reason) || answer.Patch != nil):
		t.Fatalf("refused with %q and patch %s, want %q and no patch", answer.Status.Message, answer.Patch, reason)
	}
}

// wantWarning expects acceptance with a warning that holds text, or with none if that is empty.
func wantWarning(t *testing.T, answer *response, text string) {
	t.Helper()
	wantVerdict(t, answer, "")
	if got := strings.Join(answer.Warnings, "\n"); (got == "") != (text == "") || !strings.Contains(got, text) {
		t.Errorf("warnings are %q, want %q", got, text)
	}
}
