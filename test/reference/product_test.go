package reference

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

// outcome is what Sluice gave each clearance. One that got nothing is absent.
type outcome map[label]face

// expectedFaults are those that random files can have.
var expectedFaults = regexp.MustCompile(`below the subject's level|raise the secret's label|a field holds one secret`)

// load returns nil for a file that has one of the expected faults.
func load(t *testing.T, f *file) *policy.Engine {
	t.Helper()
	folder := t.TempDir()
	policyfiles.WriteFiles(t, folder, map[string]string{"sluice.yaml": f.yaml(), "rules.rego": f.rego(), "doc.proto": docProto})
	engine, err := policy.Load(t.Context(), filepath.Join(folder, "sluice.yaml"), policy.Options{Deadline: testbus.Patience})
	if err != nil && !expectedFaults.MatchString(err.Error()) {
		t.Fatalf("%v\n%s", err, f.yaml())
	}
	return engine
}

// explain takes a message through Sluice's doors to each reader, without a bus.
func explain(t *testing.T, engine *policy.Engine, f *file, m message) outcome {
	t.Helper()
	flow := sidecar.Flow{From: "sender", Subject: m.subject, Reply: m.isReply, Payload: of(encode(f.format, m.Body))(t)}
	for name, value := range m.Headers {
		flow.Headers = append(flow.Headers, name+": "+value)
	}
	got := outcome{}
	for _, reader := range f.readers {
		flow.To = readerName(reader)
		hops := of(sidecar.Explain(t.Context(), engine, flow))(t)
		for _, each := range hops[0].Faces {
			for _, name := range each.Receivers {
				got[parseLabel(strings.ReplaceAll(name, "-", "+"))] = readFace(t, f.format, each.Label, each.Headers, each.Payload)
			}
		}
		if len(hops[0].Faces) > 0 {
			return got
		}
		// Explain lists no faces where all get the whole or nothing.
		if last := hops[len(hops)-1]; last.Action == "deliver" && last.Verdict != "blocked" {
			got[reader] = face{label: parseLabel(last.Label), content: m.content}
		}
	}
	return got
}

var sealedText = regexp.MustCompile(`^sealed1[a-z2-7]{40,}$`)

// readFace decodes what a reader was given, and writes all sealed text alike.
func readFace(t *testing.T, format, level string, headers []string, payload []byte) face {
	t.Helper()
	read := face{label: parseLabel(level), content: content{Headers: map[string]string{}}}
	read.Body = rewrite(of(decode(format, payload))(t), nil, func(_ place, value any) any {
		if text, ok := value.(string); ok && sealedText.MatchString(text) {
			return sealedValue{}
		}
		return value
	})
	for _, line := range headers {
		if name, value, _ := strings.Cut(line, ": "); name == "Trace" || name == "Token" {
			read.Headers[name] = sealedText.ReplaceAllString(value, someSealedText)
		}
	}
	return read
}

// of returns the value of a call that must succeed: of(call())(t).
func of[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		must(t, err)
		return value
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
