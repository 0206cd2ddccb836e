package door_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/doortest"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/streams"
)

// granted has a sidecar grant a request, and returns its private reply subject and, for a pull, a part of it.
func granted(t *testing.T, s *doortest.Sidecar, subject, body string) (reply string, part *streams.PullPart) {
	t.Helper()
	s.ToBus.Request(s, doortest.Message(subject, "_INBOX.1", body), func(pull *streams.BytePull, _ string) *streams.PullPart {
		part = pull.Part(1, 50, false)
		return nil
	})
	return strings.Fields(s.Expect("PUB " + subject))[3], part
}

func TestOnlyAPullThatThisSidecarGrantedIsContinued(t *testing.T) {
	const system = "services: {kiosk: {clearance: low}}"
	bus := testbus.Connect(t, testbus.Start(t).ClientURL())
	for _, setUp := range [][2]string{
		{"STREAM.CREATE.S", `{"name":"S"}`},
		{"CONSUMER.CREATE.S.c", `{"stream_name":"S","config":{"durable_name":"c","ack_policy":"explicit"}}`},
	} {
		if _, err := bus.Request("$JS.API."+setUp[0], []byte(setUp[1]), testbus.Patience); err != nil {
			t.Fatal(err)
		}
	}
	onBus := func(options *door.Options) { options.Streams = streams.NewGate(bus, "kiosk", options.Reporter.Warn) }
	kiosk, replica := doortest.New(t, system, "kiosk", onBus), doortest.New(t, system, "kiosk", onBus)
	var refusals int
	kiosk.Reporter.Feed.Listen(audit.Notable, func(record audit.Record) {
		if record.Rule == report.RuleReserved {
			refusals++
		}
	})
	const pull, body = "$JS.API.CONSUMER.MSG.NEXT.S.c", `{"batch":2,"max_bytes":100}`
	own, part := granted(t, kiosk, pull, body)
	anothers, _ := granted(t, replica, pull, body)
	noPull, _ := granted(t, kiosk, "$JS.API.STREAM.INFO.S", "")
	for i, reply := range []string{anothers, noPull, "_INBOX.1"} {
		kiosk.ToBus.ContinuePull(reply, part)
		if kiosk.Expect(); refusals != i+1 {
			t.Fatalf("%s left no record", reply)
		}
	}
	kiosk.ToBus.ContinuePull(own, part)
	kiosk.Expect("PUB "+pull+" "+own, `"batch":1,"max_bytes":50`)
}
