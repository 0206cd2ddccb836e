package shops

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testproc"
)

var eventSecrets = []string{"ada@example.com", "token-of-ada", "passport of Ada", "9 Elm Row"}

// The shop prints each event whole, as the SDK reads it, so the lines show secrets that base64 hides on the wire.
func TestCloudEventsDifferOnlyInTheirSecrets(t *testing.T) {
	t.Parallel()
	command := inNode(t, examples+"cloudevents")
	folder := testproc.NewFolder(t)
	folder.Write("sluice.yaml", testproc.ReadFile(t, examples+"cloudevents/sluice.yaml"))
	folder.Run(testproc.Sluice(t), "check")

	plain := onAPlainBus(t, folder, command)
	enforced := trade(t, folder, command, "--audit-log", "enforced.jsonl")
	expectOnlySecretsDiffer(t, readSteps(t, plain.printed), readSteps(t, enforced.printed), eventSecrets...)
	if log := folder.Read("enforced.jsonl"); strings.Contains(log, `"verdict":"blocked"`) {
		t.Errorf("a flow was blocked:\n%s", log)
	}
}

// No log can tell an avatar from a passport, so the draft blocks both, and a decision for each names the field.
func TestADraftKeepsTheAnswersOfCloudEvents(t *testing.T) {
	t.Parallel()
	command := inNode(t, examples+"cloudevents")
	folder := testproc.NewFolder(t)
	// The shop's own file is ready to enforce. That of another shop has the same services, in audit mode, and nothing else.
	folder.Write("sluice.yaml", testproc.ReadFile(t, examples+"micro/sluice.yaml"))
	const picture = "data_base64 (cannot be read)"
	plain := expectDraftKeepsAnswers(t, folder, command, eventSecrets, map[string]string{"avatar": picture, "passport": picture})

	t.Log("A line for each of those decisions leaves no exception.")
	const releases = "    releases:\n"
	folder.Write("sluice.yaml", strings.Replace(folder.Read("sluice.yaml"), releases, releases+
		"      - {subject: user.avatar, fields: [data_base64]}\n"+
		"      - {subject: user.passport}\n", 1))
	expectOnlySecretsDiffer(t, plain, readSteps(t, trade(t, folder, command).printed), eventSecrets...)
}
