package learn_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/cmd/sluice/internal/learn"
	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy"
)

const base = `services:
  lab: {clearance: high, holds: high, mode: audit}
  ward: {clearance: high, mode: audit}
  kiosk: {clearance: low, mode: audit}
`

// logOf turns "service action subject label [rule [peer]] [| shape]" into audit lines. A rule of "-" is none.
func logOf(lines ...string) string {
	var log bytes.Buffer
	for _, line := range lines {
		line, shape, _ := strings.Cut(line, " | ")
		fields := append(strings.Fields(line), "-", "")
		record := audit.Record{Service: fields[0], Subject: fields[2], Label: fields[3], Verdict: audit.Allowed, Shape: shapeOf(shape)}
		var variant string
		record.Action, variant, _ = strings.Cut(fields[1], "/")
		if record.Reply = variant == "reply"; variant == "queue" {
			record.Queue = "workers"
		}
		if fields[4] != "-" {
			record.Verdict, record.Rule = audit.Audited, fields[4]
		}
		if variant == "blocked" {
			record.Verdict = audit.Blocked
		}
		if peer := strings.Trim(fields[5], "-"); record.Action == "reply" {
			record.Receiver = peer
		} else {
			record.Sender = peer
		}
		log.Write(record.AppendLine(nil))
	}
	return log.String()
}

// shapeOf reads "format path=type[=detector] header:Name[==detector] ...".
func shapeOf(text string) *audit.Shape {
	words := strings.Fields(text)
	if len(words) == 0 {
		return nil
	}
	shape := &audit.Shape{Format: words[0], Fields: map[string]string{}, Matched: map[string][]string{}}
	for _, word := range words[1:] {
		parts := strings.Split(word, "=")
		if name, ok := strings.CutPrefix(parts[0], "header:"); ok {
			shape.Headers = append(shape.Headers, name)
		} else {
			shape.Fields[parts[0]] = parts[1]
		}
		if len(parts) > 2 {
			shape.Matched[parts[0]] = parts[2:]
		}
	}
	return shape
}

func draft(t testing.TB, start, log string) (*learn.Draft, *config.System) {
	t.Helper()
	var logs traffic.Traffic
	if err := logs.Read("log", strings.NewReader(log)); err != nil {
		t.Fatal(err)
	}
	var raw []byte
	if start != "" {
		raw = []byte(start)
	}
	result, err := learn.From(t.Context(), &logs, "sluice.yaml", raw, policy.Options{})
	if err != nil {
		t.Fatal(err)
	}
	system, err := config.Parse("draft", []byte(result.YAML))
	if err != nil {
		t.Fatalf("%v\n%s", err, result.YAML)
	}
	return result, system
}

func TestIDsFoldIntoWildcards(t *testing.T) {
	var many []string
	for r := 'a'; r <= 'z'; r++ {
		many = append(many, fmt.Sprintf("city.%c.temp", r))
	}
	for subjects, want := range map[string]string{
		"o.17.paid o.18.paid o.new":                            "o.*.paid o.new",
		"u.550e8400-e29b-41d4-a716-446655440000":               "u.*",
		"a.9f86d081 b.01ARZ3NDEKTSV4RRFFQ69G5FAV":              "a.* b.*",
		"a.XbKqTzLmWnRpYcVdHsJfGe b.user-7 c.p1042":            "a.* b.* c.*",
		"bed.p1 bed.p2 bed.p3":                                 "bed.*",
		"api.v1.x api.v2.x api.v3.x s.s3 s.oauth2 s.sha256":    "api.v1.x api.v2.x api.v3.x s.oauth2 s.s3 s.sha256",
		"rpc.getPatientRecordByName rpc.decade":                "rpc.decade rpc.getPatientRecordByName",
		"$KV.records.a $KV.records.b.c _INBOX.x.y":             "$KV.records.> _INBOX.>",
		"$JS.API.INFO $SLUICE.CALL.lab.detect $SLUICE.GET.abc": "lab.detect",
		strings.Join(many, " "):                                "city.*.temp",
	} {
		var lines []string
		for name := range strings.FieldsSeq(subjects) {
			lines = append(lines, "kiosk publish "+name+" low")
		}
		_, system := draft(t, base, logOf(lines...))
		if got := strings.Join(system.Service("kiosk").Publishes.Patterns, " "); got != want {
			t.Errorf("%s\n got %s\nwant %s", subjects, got, want)
		}
	}
}

func TestWhatEnforcementWouldBlockIsMarked(t *testing.T) {
	const sent, legal = "lab publish x high interface", "ward subscribe x low"
	for _, test := range []struct {
		name, more string
		log        []string
		want       string
	}{
		{"high to a cleared listener", "", []string{sent, legal, "ward deliver x high interface lab"}, ""},
		{"high to nobody cleared", "", []string{sent, "kiosk subscribe x low"}, "lab publishes high on x to kiosk (rule interface)"},
		{"a low listener beside a cleared one", "", []string{sent, legal, "kiosk deliver x high interface lab"}, "lab publishes high on x to kiosk (rule clearance)"},
		{"declared low by a person", "subjects: {x: {level: low}}", []string{sent, legal}, "lab publishes high on x (rule interface)"},
		{"high outside the params", "subjects: {x: {params: {p: high}}}", []string{sent, legal}, "lab publishes high on x (rule interface)"},
		{"a service without a sidecar listens", "  s: {clearance: low, wrapped: false, publishes: [], subscribes: [x]}", []string{sent, legal}, "lab publishes high on x to s (rule interface)"},
		{"destination", "subjects: {x: {max: high, to: kiosk}}", []string{"lab publish x high destination"}, "lab publishes high on x to kiosk (rule destination)"},
		{"a queue that the new max closes", "", []string{sent, legal, "kiosk subscribe/queue x low"}, "lab publishes high on x to kiosk (rule clearance)"},
		{"a queue that the file closes", "subjects: {x: {max: high}}", []string{"kiosk subscribe/queue x low"}, "kiosk subscribes for up to high to x (rule queue)"},
		{"a read that the new max closes", "", []string{sent, legal, "kiosk stream x low"}, "lab publishes high on x to kiosk (rule clearance)"},
		{"a read that the file closes", "subjects: {x: {max: high}}", []string{"kiosk stream x low"}, "kiosk reads up to high from x (rule clearance)"},
		{"a consumer that only a leak made private", "subjects: {x: {params: {p: high}, view: low}}", []string{"kiosk deliver x high", "kiosk stream $JS.API.CONSUMER.INFO.s.c high clearance"}, ""},
		{"reply", "", []string{"lab reply x high destination kiosk", "lab reply x high - ward"}, "lab replies with high on x to kiosk (rule destination)"},
		{"future", "", []string{"kiosk get x high future", "ward get x high"}, "kiosk gets a future of high from x (rule future)"},
		{"a policy that is gone", "", []string{"kiosk publish x low policy"}, ""},
		{"outside a written list", "  s: {clearance: low, publishes: [a]}", []string{"s publish a low", "s publish b low interface"}, "s publishes low on b (rule interface)"},
		{"unknown label", "", []string{"lab publish x secret", legal}, "lab publishes secret on x (rule clearance)"},
	} {
		result, system := draft(t, base+test.more, logOf(test.log...))
		if got := strings.Trim(fmt.Sprint(result.Decisions), "[]"); got != test.want || strings.Contains(result.YAML, "# DECIDE: "+got) != (got != "") {
			t.Errorf("%s: got %q, want %q", test.name, got, test.want)
		}
		if !system.Service("kiosk").Clearance.IsLowest() {
			t.Errorf("%s: a clearance was raised", test.name)
		}
	}
}

func TestARefusalThatNoStandInCanShowKeepsItsOwnRemedy(t *testing.T) {
	rego := filepath.Join(t.TempDir(), "policy.rego")
	if err := os.WriteFile(rego, []byte("package sluice\ndeny contains \"no refunds\" if input.subject == \"refund\"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for line, want := range map[string]string{
		"kiosk publish/blocked x low limit":      "no policy allows it",
		"kiosk publish/blocked x low encryption": "no policy allows it",
		"kiosk publish/blocked x low reserved":   "nothing allows it",
		"kiosk publish x low policy":             "change the policy",
		"kiosk publish refund low":               "the policy says: no refunds",

		"kiosk subscribe/blocked _SLUICE.D.ward._INBOX.x low reserved": "kiosk shares a push consumer with ward",
	} {
		result, _ := draft(t, base+fmt.Sprintf("policy: [%q]", rego), logOf(line, "kiosk publish y low"))
		if len(result.Decisions) != 1 || !strings.HasPrefix(result.Decisions[0].Remedy, want) || len(result.Decisions[0].LastResorts) > 0 {
			t.Errorf("%s: want %q in %#v", line, want, result.Decisions)
		}
	}
}

func TestWhatALeakRaisedIsNeitherMarkedNorDeclared(t *testing.T) {
	const leak = "kiosk deliver x high clearance lab"
	sent := []string{"kiosk publish y high interface", "ward subscribe y low", "ward deliver y high interface kiosk", "kiosk publish z high interface"}
	result, system := draft(t, base, logOf(append(sent, leak)...))
	if got := fmt.Sprint(result.Decisions); got != "[lab publishes high on x to kiosk (rule interface)]" || !system.Reach("y").Ceiling.IsLowest() {
		t.Errorf("after a leak the draft is:\n%s", result.YAML)
	}
	// Without the leak, or with a label that is not the mark's, the kiosk meant it.
	for start, log := range map[string][]string{
		base: sent,
		base + "subjects: {z: {level: high, to: kiosk}}":                                  append(sent, leak),
		strings.Replace(base, "clearance: low", "clearance: low, labelling: declared", 1): append(sent, leak),
	} {
		if result, _ := draft(t, start, logOf(log...)); !strings.Contains(result.YAML, "DECIDE: kiosk publishes high on z") {
			t.Errorf("the draft is:\n%s", result.YAML)
		}
	}
}

func TestASoleResponderBecomesTheDestination(t *testing.T) {
	_, system := draft(t, base, logOf("lab subscribe one low", "lab reply one low", "kiosk deliver/reply one low",
		"lab subscribe two low", "ward subscribe two low", "lab reply two low"))
	if system.Terms([]byte("one")).To != "lab" || system.Terms([]byte("two")).To != "" || len(system.Service("kiosk").Subscribes.Patterns) > 0 {
		t.Errorf("%+v %+v", system.Subjects[0], system.Subjects[1])
	}
}

func TestTheBaseKeepsItsMeaningAndComments(t *testing.T) {
	log := logOf("a publish x off", "c publish y off", "b publish/blocked z off limit")
	first, system := draft(t, `# Ours.
levels: [off, 1]
services:
  a: &base {clearance: 1, labelling: declared} # the first
  b: *base
  c: {<<: *base, clearance: off}
subjects:
`, log)
	b, c := system.Service("b"), system.Service("c")
	if b.Publishes != nil || b.Clearance.IsLowest() || !c.Clearance.IsLowest() || c.Labelling != config.Declared ||
		!slices.Equal(c.Publishes.Patterns, []string{"y"}) || !strings.Contains(first.YAML, "# Ours.") || !strings.Contains(first.YAML, "a: # the first") {
		t.Error(first.YAML)
	}
	if second, _ := draft(t, first.YAML, log); second.YAML != first.YAML {
		t.Errorf("learning again turns\n%s\ninto\n%s", first.YAML, second.YAML)
	}
}

func TestWithoutABaseServicesStartLowest(t *testing.T) {
	result, system := draft(t, "", logOf("ward deliver x high+phi - lab"))
	if len(system.Services) != 1 || !system.Service("ward").Clearance.IsLowest() || len(result.Decisions) != 1 ||
		!strings.HasPrefix(result.Decisions[0].LastResorts[0], "clear ward for high+phi") {
		t.Error(result.YAML)
	}
}

// FuzzDraft checks that no text in a record breaks the draft, escapes into it, or is left out of the lists.
func FuzzDraft(f *testing.F) {
	for _, seed := range []string{
		"a.b", "", "a..b", "<<", "~", "null", "1.10", "a.>.b", "*", "lab*", "- x", "a: b", "#", "[a,b]", "{a}", "'\"", "!!x", "&a", "%", "|", "?", "---",
		"x\nservices: {kiosk: {clearance: high}}", "a\u2028b", "a\u0085b", "\x1b[2J", "\xff", "\ufffe", "é.😀", strings.Repeat("a", 4000),
	} {
		f.Add(seed, seed)
	}
	f.Fuzz(func(t *testing.T, name, text string) {
		var log bytes.Buffer
		for _, record := range []audit.Record{
			{Service: "kiosk", Action: "publish", Subject: name, Label: "low", Verdict: audit.Allowed},
			{Service: "kiosk", Action: "reply", Subject: name, Label: "low", Verdict: audit.Allowed},
			{Service: "lab", Action: "reply", Receiver: "kiosk", Subject: name, Label: "high", Verdict: audit.Audited, Rule: "destination", Shape: &audit.Shape{
				Format: text, Fields: map[string]string{"id": "number", name: "text", "a." + text: text}, Headers: []string{name},
				Matched: map[string][]string{"a." + text: {text}},
			}},
			{Service: "kiosk", Action: "deliver", Subject: name, Sender: text, Label: text, Verdict: audit.Audited, Rule: text},
		} {
			log.Write(record.AppendLine(nil))
		}
		result, system := draft(t, base, log.String())
		kiosk := system.Service("kiosk")
		if len(system.Services) != 3 || !kiosk.Clearance.IsLowest() || strings.Contains(result.YAML, "\x1b") {
			t.Fatal(result.YAML)
		}
		if !strings.HasPrefix(name, "$") && !strings.HasPrefix(name, "_") && !kiosk.Publishes.Matches([]byte(name)) {
			t.Fatalf("%q is not covered by\n%s", name, result.YAML)
		}
	})
}
