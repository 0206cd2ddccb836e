package door_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/doortest"
	"github.com/sluice/sluice/sidecar/internal/route"
)

const replySystem = `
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

func (*shelf) Resolve(store.Ticket, store.Value) {}

// request returns the route of a request that caller makes.
func request(t *testing.T, caller *doortest.Sidecar, subject string) (string, *route.Route) {
	t.Helper()
	m := doortest.Message(subject, "_INBOX.1", "")
	caller.ToBus.Publish(caller, m)
	name := strings.Fields(caller.Expect("HPUB"))[2]
	back, ok := route.Parse([]byte(name))
	if !ok {
		t.Fatalf("%q is no route", name)
	}
	return name, &back
}

func TestAReplyThatIsTooHighIsKeptAtEitherEnd(t *testing.T) {
	lab, doctor, kiosk := doortest.New(t, replySystem, "lab"), doortest.New(t, replySystem, "doctor"), doortest.New(t, replySystem, "kiosk")
	var kept shelf
	name, back := request(t, doctor, "ask")
	lab.ToBus.Reply(lab, &kept, doortest.Message(name, "", "result"))
	lab.Expect("HPUB "+name, "result")
	doctor.ToService.Reply(doctor, &kept, doortest.Message(name, "", "result", "Sluice-Stamp: 1;high;lab"), back)
	doctor.Expect("MSG _INBOX.1 1 6\r\nresult")

	name, back = request(t, kiosk, "ask")
	lab.ToBus.Reply(lab, &kept, doortest.Message(name, "", "at the lab"))
	lab.Expect("Sluice-Denied: destination\r\nSluice-Future: kept\r\n\r\n\r\n-ERR")
	kiosk.ToService.Reply(kiosk, &kept, doortest.Message(name, "", "at the kiosk", "Sluice-Stamp: 1;high;lab"), back)
	kiosk.Expect("HMSG _INBOX.1 ", "Sluice-Denied: clearance\r\nSluice-Future: kept\r\n\r\n\r\n")
	if got := strings.Join(kept, ", "); got != "high at the lab, high at the kiosk" {
		t.Errorf("kept %q", got)
	}
}

func TestACallerIsToldNothingOnARouteThatItDidNotMakeOrThatGathers(t *testing.T) {
	kiosk, replica := doortest.New(t, replySystem, "kiosk"), doortest.New(t, replySystem, "kiosk")
	for subject, caller := range map[string]*doortest.Sidecar{"ask": replica, "$SRV.PING": kiosk} {
		name, back := request(t, caller, subject)
		kiosk.ToService.Reply(kiosk, nil, doortest.Message(name, "", "high", "Sluice-Stamp: 1;high;lab"), back)
		kiosk.Expect()
		kiosk.ToService.Reply(kiosk, nil, doortest.Message(name, "", "low", "Sluice-Stamp: 1;low;lab"), back)
		kiosk.Expect("low")
	}
}
