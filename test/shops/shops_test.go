// Package shops walks each shop in examples/shops from audit mode to enforcement with
// the real binary, as docs/guide.md does. .ci/shops provides the frameworks; without
// them, only the shop on the service API runs.
package shops

import (
	"encoding/json"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testproc"
)

const (
	script   = ".ci/shops"
	examples = "../../examples/shops/"

	mostDecisions   = 5
	mostEditedLines = 10
)

func TestMain(m *testing.M) { testproc.Main(m) }

// The planted leaks, each with the text that gives it away. A shop in audit mode has the first kind.
var (
	todaysLeaks = map[string]string{
		"an extra field":              "ada@example.com",
		"a secret in a needed string": "ben.home@example.com",
		"an error":                    "4000000000000002",
		"metadata":                    "ada.login@example.com",
		"stats":                       "4111111111111111",
		"a dead letter":               "ben@example.com",
	}
	tomorrowsLeaks = map[string]string{
		"a new field":                   "in-arrears",
		"a secret in a released string": "ben.work@example.com",
	}
	inAnEvent  = map[string]string{"an event": "cy@example.com"}
	inSettings = map[string]string{"an event": "cy@example.com", "the service's settings": "correct-horse"}
)

type shop struct {
	name, folder, profile string
	env                   []string
	// command returns the program and its arguments.
	command   func(t *testing.T, folder string) []string
	moreLeaks map[string]string
	isInGuide bool
}

var shops = []shop{
	{name: "Moleculer", folder: "moleculer", profile: "moleculer", command: inNode, moreLeaks: inSettings, isInGuide: true},
	{
		name: "Moleculer with MessagePack", folder: "moleculer", profile: "moleculer", command: inNode, moreLeaks: inSettings,
		env: []string{"SERIALIZER=MsgPack", "NAMESPACE=shop", "NAMED_NODES=1"},
	},
	{name: "NestJS", folder: "nestjs", profile: "nestjs", command: inNode, moreLeaks: inAnEvent},
	{name: "service API", folder: "micro", profile: "nats-micro", command: inGo, moreLeaks: inSettings},
	{name: "Watermill", folder: "watermill", profile: "watermill", command: inGo},
}

func TestFromAuditToEnforcement(t *testing.T) {
	for _, s := range shops {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			s.walk(t)
		})
	}
}

func (s shop) walk(t *testing.T) {
	command, sluice := s.command(t, examples+s.folder), testproc.Sluice(t)
	folder := testproc.NewFolder(t).With(s.env...)
	folder.Write("sluice.yaml", testproc.ReadFile(t, examples+s.folder+"/sluice.yaml"))
	if s.folder == "watermill" {
		must(t, os.CopyFS(folder.Path+"/shoppb", os.DirFS(examples+s.folder+"/shoppb")))
	}
	today := union(todaysLeaks, s.moreLeaks)
	all := union(today, tomorrowsLeaks)

	t.Log("Audit mode lets every leak through, and its log holds none of them.")
	audited := trade(t, folder, command, "--audit-log", "audit.jsonl")
	expectLeaks(t, audited.toLow, today, true)
	expectLeaks(t, folder.Read("audit.jsonl"), all, false)
	expectLeaks(t, trade(t, folder.With("TOMORROW=1"), command).toLow, all, true)

	t.Log("learn proposes the profile, and leaves a few decisions.")
	draft := learnFrom(t, folder)
	if strings.Count(draft.YAML, "profiles: ["+s.profile+"]") != 2 {
		t.Fatal("the draft lacks the profile")
	}
	settled := folder.Read("sluice.yaml")
	if s.profile == "watermill" {
		folder.Write("sluice.yaml", regexp.MustCompile(`.*\{subject: order_paid.*\n`).ReplaceAllString(settled, ""))
		folder.Start(sluice, "check").Exits(1).Await(`publish on order_paid is blocked, billing .*redelivery-loop`)
	}
	folder.Write("sluice.yaml", settled)
	expectClearancesKept(t, folder.Run(sluice, "check", "--format", "json"))
	rehearsed := folder.Run(sluice, "check", "--traffic", "audit.jsonl")

	t.Log("Enforced, all legal requests work, in another order of starting, and no leak arrives, new or old.")
	enforced := trade(t, folder.With("TOMORROW=1"), command, "--audit-log", "enforced.jsonl")
	t.Log(enforced.printed)
	expectLeaks(t, enforced.toLow, all, false)
	log := folder.Read("enforced.jsonl")
	if s.isInGuide {
		_, afterCount, _ := strings.Cut(draft.YAML, "\n#\n")
		expectInGuide(t, testproc.ReadFile(t, examples+s.folder+"/sluice.yaml"), audited.printed, afterCount, linesAfter(rehearsed, "users publishes on MOL.RES.>\n"), enforced.printed)
	}
	if blocked := regexp.MustCompile(`.*"verdict":"blocked".*`).FindString(log); blocked != "" {
		t.Errorf("a flow was blocked: %s", blocked)
	}
	if !regexp.MustCompile(`"left_out":"[^"]*standing`).MatchString(log) {
		t.Errorf("the audit log does not name the new field:\n%s", log)
	}
}

type draft struct {
	YAML      string
	Decisions []decision
}

type decision struct {
	LeftOut []string `json:"left_out"`
}

// learnFrom puts the draft for audit.jsonl in place of sluice.yaml. Its only edit is to leave audit mode.
func learnFrom(t *testing.T, folder testproc.Folder) (learned draft) {
	t.Helper()
	must(t, json.Unmarshal([]byte(folder.Run(testproc.Sluice(t), "learn", "audit.jsonl", "--format", "json")), &learned))
	auditMode := regexp.MustCompile(`(?m)^ *mode: audit\n|, mode: audit`)
	edits := len(auditMode.FindAllString(learned.YAML, -1))
	t.Logf("%d decisions and %d edited lines of %d:\n%s", len(learned.Decisions), edits, strings.Count(learned.YAML, "\n"), learned.YAML)
	if len(learned.Decisions) > mostDecisions || edits > mostEditedLines {
		t.Errorf("that is more than %d decisions or %d edited lines", mostDecisions, mostEditedLines)
	}
	folder.Write("sluice.yaml", auditMode.ReplaceAllString(learned.YAML, ""))
	return learned
}

func expectClearancesKept(t *testing.T, report string) {
	t.Helper()
	var checked struct {
		Services map[string]struct{ Labelling, Clearance string }
	}
	must(t, json.Unmarshal([]byte(report), &checked))
	for _, name := range services {
		if got := checked.Services[name]; got.Labelling != "floating" || (got.Clearance == "low") != slices.Contains(lowServices, name) {
			t.Errorf("%s is %+v", name, got)
		}
	}
}

// linesAfter returns a heading of a report with the lines under it.
func linesAfter(report, heading string) string {
	_, rest, _ := strings.Cut(report, heading)
	return heading + regexp.MustCompile(`\A(  .*\n)*`).FindString(rest)
}

func expectInGuide(t *testing.T, blocks ...string) {
	t.Helper()
	guide := testproc.ReadFile(t, "../../docs/guide.md")
	for _, block := range blocks {
		if !strings.Contains(guide, "\n"+block+"```") {
			t.Errorf("docs/guide.md lacks:\n%s", block)
		}
	}
}

func expectLeaks(t *testing.T, text string, leaks map[string]string, arrived bool) {
	t.Helper()
	for where, secret := range leaks {
		if strings.Contains(text, secret) != arrived {
			t.Errorf("the leak in %s (%s): found is %t, want %t", where, secret, !arrived, arrived)
		}
	}
}

func union(a, b map[string]string) map[string]string {
	both := maps.Clone(a)
	maps.Copy(both, b)
	return both
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
