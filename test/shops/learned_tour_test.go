package shops

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testproc"
)

// learnedExceptions has, for each shop, the steps whose answers a draft changes, with the field that a decision names for each.
// No log can tell that an error's text or a file's bytes are harmless.
var learnedExceptions = map[string]map[string]string{
	"Moleculer":                  {"validation": "error.message", "bytes": "data.data"},
	"Moleculer with MessagePack": {"validation": "error.message", "bytes": "data"},
	"NestJS":                     {"validation": "err.message", "no-token": "err.message", "forged-token": "err.message"},
	"service API":                {"validation": errorText, "no-token": errorText, "forged-token": errorText, "retry": errorText},
}

const errorText = "header:Nats-Service-Error"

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
	audited := trade(t, folder, command, "--audit-log", "audit.jsonl")
	draft := learnFrom(t, folder)
	enforced := trade(t, folder, command)

	for _, secret := range tour.secrets {
		if !strings.Contains(audited.toLow, secret) || strings.Contains(enforced.toLow+folder.Read("audit.jsonl"), secret) {
			t.Errorf("%q must reach a low service in audit mode alone, and never the log", secret)
		}
	}
	exceptions, isUsed := learnedExceptions[tour.name], map[string]bool{}
	for _, difference := range differences(readSteps(t, audited.printed), readSteps(t, enforced.printed), tour.secrets) {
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
}
