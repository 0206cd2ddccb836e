package jetstream_test

import (
	"testing"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/sidecar/internal/doortest"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/streams"
)

// granted has a sidecar grant a request, and returns its private reply subject.
func granted(t *testing.T, s *doortest.Sidecar, response streams.Response) (reply string) {
	t.Helper()
	plan := func(streams.Request) (streams.RequestPlan, error) {
		return streams.RequestPlan{Response: response}, nil
	}
	request := doortest.Message("$JS.API.CONSUMER.MSG.NEXT.S.c", "_INBOX.1", "")
	if _, _, err := s.Doors.ToBus.Request(request, plan, func(plan *streams.RequestPlan) { reply = string(plan.Reply) }); err != nil {
		t.Fatal(err)
	}
	s.Expect(reply)
	return reply
}

func TestOnlyAPullThatThisSidecarGrantedIsContinued(t *testing.T) {
	const system = "services: {kiosk: {clearance: low}}"
	kiosk, replica := doortest.New(t, system, "kiosk"), doortest.New(t, system, "kiosk")
	var refusals int
	kiosk.Reporter.Feed.Listen(audit.Notable, func(record audit.Record) {
		if record.Rule == report.RuleReserved {
			refusals++
		}
	})
	for i, reply := range []string{granted(t, replica, streams.Pulled), granted(t, kiosk, streams.Direct), "_INBOX.1"} {
		kiosk.Doors.ToBus.ContinuePull([]byte(reply), []byte("1"))
		if kiosk.Expect(); refusals != i+1 {
			t.Fatalf("%s left no record", reply)
		}
	}
	reply := granted(t, kiosk, streams.Pulled)
	kiosk.Doors.ToBus.ContinuePull([]byte(reply), []byte("1"))
	kiosk.Expect("PUB $JS.API.CONSUMER.MSG.NEXT.S.c " + reply + " 1\r\n1\r\n")
}
