package traffic

import (
	"slices"
	"testing"

	"github.com/sluice/sluice/internal/audit"
)

func TestFlowsThatDifferOnlyInVerdictOrDeliveryHaveAFixedOrder(t *testing.T) {
	var want []Flow
	traffic := Traffic{flows: map[Flow]bool{}}
	for _, verdict := range []audit.Verdict{audit.Allowed, audit.Audited, audit.Blocked} {
		for _, reply := range []bool{false, true} {
			for _, queued := range []bool{false, true} {
				flow := Flow{Service: "orders", Action: Deliver, Subject: "placed", Verdict: verdict, Reply: reply, Queued: queued}
				want, traffic.flows[flow] = append(want, flow), true
			}
		}
	}
	if got := traffic.Flows(); !slices.Equal(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}
