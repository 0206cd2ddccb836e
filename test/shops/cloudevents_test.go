package shops

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testproc"
)

// The shop prints each event whole, as the SDK reads it, so the lines show secrets that base64 hides on the wire.
func TestCloudEventsDifferOnlyInTheirSecrets(t *testing.T) {
	t.Parallel()
	command := inNode(t, examples+"cloudevents")
	folder := testproc.NewFolder(t)
	folder.Write("sluice.yaml", testproc.ReadFile(t, examples+"cloudevents/sluice.yaml"))
	folder.Run(testproc.Sluice(t), "check")

	plain := onAPlainBus(t, folder, command)
	enforced := trade(t, folder, command, "--audit-log", "enforced.jsonl")
	expectOnlySecretsDiffer(t, readSteps(t, plain.printed), readSteps(t, enforced.printed),
		"ada@example.com", "token-of-ada", "passport of Ada", "9 Elm Row")
	if log := folder.Read("enforced.jsonl"); strings.Contains(log, `"verdict":"blocked"`) {
		t.Errorf("a flow was blocked:\n%s", log)
	}
}
