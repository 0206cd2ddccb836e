package replies_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/doortest"
	"github.com/sluice/sluice/sidecar/internal/replies"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
)

const system = `
services:
  lab:    {clearance: high, holds: high}
  doctor: {clearance: high}
  kiosk:  {clearance: low}
`

// shelf keeps each reply under the id "kept".
type shelf []string

func (s *shelf) Keep(reply *door.Withheld, done func(string)) {
	*s = append(*s, reply.Value.Label+" "+string(reply.Value.Payload))
	reply.Record("kept")
	done("kept")
}

// request returns the route of a request that caller makes.
func request(t *testing.T, caller *doortest.Sidecar, subject string) (string, *route.Route) {
	t.Helper()
	m := doortest.Message(subject, "_INBOX.1", "")
	caller.ToBus.Publish(m, m.Subject, streams.DefaultPrefix)
	name := strings.Fields(caller.Expect("HPUB"))[2]
	back, ok := route.Parse([]byte(name))
	if !ok {
		t.Fatalf("%q is no route", name)
	}
	return name, &back
}

func TestAReplyThatIsTooHighIsKeptAtEitherEnd(t *testing.T) {
	lab, doctor, kiosk := doortest.New(t, system, "lab"), doortest.New(t, system, "doctor"), doortest.New(t, system, "kiosk")
	var kept shelf
	name, back := request(t, doctor, "ask")
	replies.Send(lab.Doors, &kept, lab, doortest.Message(name, "", "result"), back)
	lab.Expect("HPUB "+name, "result")
	replies.Deliver(doctor.Doors, &kept, doctor, doortest.Message(name, "", "result", "Sluice-Stamp: 1;high;lab"), back)
	doctor.Expect("MSG _INBOX.1 1 6\r\nresult")

	name, back = request(t, kiosk, "ask")
	replies.Send(lab.Doors, &kept, lab, doortest.Message(name, "", "at the lab"), back)
	lab.Expect("Sluice-Denied: destination\r\nSluice-Future: kept\r\n\r\n\r\n-ERR")
	replies.Deliver(kiosk.Doors, &kept, kiosk, doortest.Message(name, "", "at the kiosk", "Sluice-Stamp: 1;high;lab"), back)
	kiosk.Expect("HMSG _INBOX.1 ", "Sluice-Denied: clearance\r\nSluice-Future: kept\r\n\r\n\r\n")
	if got := strings.Join(kept, ", "); got != "high at the lab, high at the kiosk" {
		t.Errorf("kept %q", got)
	}
}

func TestACallerIsToldNothingOnARouteThatItDidNotMakeOrThatGathers(t *testing.T) {
	kiosk, replica := doortest.New(t, system, "kiosk"), doortest.New(t, system, "kiosk")
	for subject, caller := range map[string]*doortest.Sidecar{"ask": replica, "$SRV.PING": kiosk} {
		name, back := request(t, caller, subject)
		replies.Deliver(kiosk.Doors, nil, kiosk, doortest.Message(name, "", "high", "Sluice-Stamp: 1;high;lab"), back)
		kiosk.Expect()
		replies.Deliver(kiosk.Doors, nil, kiosk, doortest.Message(name, "", "low", "Sluice-Stamp: 1;low;lab"), back)
		kiosk.Expect("low")
	}
}
