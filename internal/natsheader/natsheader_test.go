package natsheader_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/natsheader"
)

// Stored ciphertext depends on the clear headers, and a view releases those that it keeps.
func TestOnlyWhatTheServerMustSeeStaysClearOrInAView(t *testing.T) {
	both := strings.Fields(`Batch-Commit Batch-Id Batch-Sequence Expected-Last-Msg-Id Expected-Last-Sequence
		Expected-Last-Subject-Sequence Expected-Last-Subject-Sequence-Subject Expected-Stream Msg-Id Required-Api-Level Rollup
		Schedule Schedule-Next Schedule-Rollup Schedule-Source Schedule-TTL Schedule-Target Schedule-Time-Zone Scheduler TTL`)
	onlyClear := []string{"Incr", "Request-Info"}
	for _, name := range slices.AppendSeq(slices.Concat(both, onlyClear), natsheader.Names()) {
		name = strings.TrimPrefix(name, "Nats-")
		row, inView := natsheader.Find([]byte("Nats-"+name), []byte("1")), slices.Contains(both, name)
		if row.Effect == natsheader.Unknown || row.InView != inView || row.Clear != (inView || slices.Contains(onlyClear, name)) {
			t.Errorf("Nats-%s has the row %+v", name, row)
		}
	}
}

func TestNamesAndKVOperationsMatchExactly(t *testing.T) {
	for line, want := range map[string]natsheader.Row{
		"KV-Operation:PURGE": {Effect: natsheader.None, InView: true, Clear: true},
		"KV-Operation:DEL":   {Effect: natsheader.None, InView: true},
		"KV-Operation:purge": {}, "kv-operation:PURGE": {}, "nats-msg-id:1": {}, "Nats-Msg-Id :1": {}, "Nats-Expected-:1": {},
	} {
		name, value, _ := strings.Cut(line, ":")
		if got := natsheader.Find([]byte(name), []byte(value)); got != want {
			t.Errorf("%q has the row %+v, want %+v", line, got, want)
		}
	}
}
