package shops

import (
	"encoding/base64"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testproc"
)

// learnedExceptions has, for each shop, the steps whose answers a draft changes, with the field that a decision names for each.
// No log can tell that an error's text, a file's bytes or a body without fields are harmless.
var learnedExceptions = map[string]map[string]string{
	"Moleculer":                  {"validation": "error.message", "bytes": "data.data"},
	"Moleculer with MessagePack": {"validation": "error.message", "bytes": "data"},
	"NestJS":                     {"validation": "err.message", "no-token": "err.message", "forged-token": "err.message"},
	"service API":                {"validation": errorText, "no-token": errorText, "forged-token": errorText, "retry": errorText},
	"Watermill": {
		"no-token": replyError, "forged-token": replyError, "forbidden": replyError, "handler-time-out": replyError,
		"nil-result": "the body (text without fields)",
	},
}

const (
	errorText  = "header:Nats-Service-Error"
	replyError = "header:_watermill_requestreply_error"
)

// The draft for a tour is not edited, but for leaving audit mode.
func TestADraftKeepsTheAnswersOfItsTour(t *testing.T) {
	for _, tour := range tours {
		t.Run(tour.name, func(t *testing.T) {
			t.Parallel()
			tour.learn(t)
		})
	}
}

func (tour tour) learn(t *testing.T) {
	command := tour.command(t, examples+tour.folder)
	folder := testproc.NewFolder(t).With(tour.env...)
	start := testproc.ReadFile(t, examples+tour.folder+"/sluice.yaml")
	if tour.folder == "watermill" {
		must(t, os.CopyFS(folder.Path+"/shoppb", os.DirFS(examples+tour.folder+"/shoppb")))
		start += "  order_checked: {format: shop.Order}\n  receipt_due: {format: shop.Order}\n  receipt_sent: {format: shop.Order}\n"
	}
	folder.Write("sluice.yaml", start)
	expectDraftKeepsAnswers(t, folder, command, tour.secrets, learnedExceptions[tour.name])
}

// expectDraftKeepsAnswers audits a script, enforces the draft, and compares that run with one on a plain bus, which it
// returns. The draft is left in the folder as sluice.yaml.
func expectDraftKeepsAnswers(t *testing.T, folder testproc.Folder, command, secrets []string, exceptions map[string]string) (plain []step) {
	plain = readSteps(t, onAPlainBus(t, folder, command).printed)
	audited := trade(t, folder, command, "--audit-log", "audit.jsonl")
	for _, difference := range differences(plain, readSteps(t, audited.printed), nil) {
		t.Errorf("in audit mode, %s", difference)
	}
	draft := learnFrom(t, folder)
	expectClearancesKept(t, folder.Run(testproc.Sluice(t), "check", "--format", "json", "--fail-on", "never"))
	enforced := trade(t, folder, command)
	t.Logf("%d answers and side effects are compared", len(plain))

	for _, secret := range secrets {
		if !strings.Contains(decoded(audited.toLow), secret) || strings.Contains(decoded(enforced.toLow+folder.Read("audit.jsonl")), secret) {
			t.Errorf("%q must reach a low service in audit mode alone, and never the log", secret)
		}
	}
	isUsed := map[string]bool{}
	for _, difference := range differences(plain, readSteps(t, enforced.printed), secrets) {
		step, _, _ := strings.Cut(strings.Fields(difference)[1], ".")
		step, _, _ = strings.Cut(step, "[")
		if isUsed[step] = true; !slices.ContainsFunc(draft.Decisions, func(d decision) bool { return slices.Contains(d.LeftOut, exceptions[step]) }) {
			t.Error(difference)
		}
	}
	for step := range exceptions {
		if !isUsed[step] {
			t.Errorf("%s is the same, and so no exception", step)
		}
	}
	return plain
}

var dataBase64 = regexp.MustCompile(`"data_base64":"([^"]*)"`)

// decoded returns text followed by the bytes of each CloudEvent in it, where a search would otherwise miss a secret.
func decoded(text string) string {
	for _, found := range dataBase64.FindAllStringSubmatch(text, -1) {
		data, _ := base64.StdEncoding.DecodeString(found[1]) // it returns as much as is valid
		text += string(data)
	}
	return text
}
