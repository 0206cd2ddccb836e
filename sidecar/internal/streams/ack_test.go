package streams

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

func TestStreamsRationTheNamesOfConsumersThatAreGone(t *testing.T) {
	gate := NewGate(testbus.Connect(t, testbus.URL(t)), "doctor", func(message string, _ ...slog.Attr) { t.Error(message) })
	system := &config.System{Lattice: twoLevels(t)}
	request := Request{System: system, Service: &config.Service{Clearance: system.Lattice.Top()}}
	raises := func(i int) bool {
		origin, _ := ParseOrigin(fmt.Appendf(nil, "$JS.ACK.S.%s%04d.1.1.1.1.0", strings.Repeat("c", 250), i))
		plan, err := gate.PlanDelivery(t.Context(), request, origin, true)
		if err != nil {
			t.Fatal(err)
		}
		gate.Reading.Add(origin, system)
		return plan.Learns == request.Service.Clearance
	}
	const nameBytes = 256
	passed := 0
	for !raises(passed) {
		if passed++; passed > 2*publicBurst/nameBytes {
			t.Fatalf("%d names have passed", passed)
		}
	}
	if passed < publicBurst/nameBytes || raises(0) {
		t.Errorf("only %d names passed, or one was counted twice", passed)
	}
}
