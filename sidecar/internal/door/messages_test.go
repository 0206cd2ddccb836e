package door_test

import (
	"testing"

	"github.com/sluice/sluice/sidecar/internal/doortest"
)

const messageSystem = `
services:
  lab:   {clearance: high, holds: high}
  kiosk: {clearance: low}
subjects:
  results: {level: high}
  show:    {max: high, to: kiosk}
`

func TestABlockedPublishIsRefusedInTheFormThatItsClientExpects(t *testing.T) {
	lab := doortest.New(t, messageSystem, "lab")
	for _, c := range [][3]string{
		{"results", "", "Sluice-Stamp: 1;high;lab;r=high\r\n\r\nbody\r\n+OK"},
		{"news", "", `-ERR 'Permissions Violation for Publish to "news"'`},
		{"news", "_INBOX.1", "NATS/1.0 503\r\nSluice-Denied: interface"},
		{"$KV.open.key", "_INBOX.1", `{"error":{"code":403,"description":"blocked by Sluice rule interface`},
	} {
		m := doortest.Message(c[0], c[1], "body")
		lab.ToBus.Publish(lab, m)
		lab.Expect(c[2])
	}
}

func TestWhatADeliveryLeadsTo(t *testing.T) {
	kiosk := doortest.New(t, messageSystem, "kiosk")
	const high = "Sluice-Stamp: 1;high;lab"
	kiosk.ToService.Message(kiosk, doortest.Message("news", "", "low", "Sluice-Stamp: 1;low;lab"))
	kiosk.Expect("MSG news 1 3\r\nlow\r\n")
	kiosk.ToService.Message(kiosk, doortest.Message("results", "_INBOX.1", "high", high))
	kiosk.ToService.Message(kiosk, doortest.Message("_SLUICE.D.lab.x", "", "private"))
	kiosk.ToService.Message(kiosk, doortest.Message("anywhere", "", `{"type":"io.nats.jetstream.api.v1.stream_msg_get_response"}`))
	kiosk.Expect()
	kiosk.ToService.Message(kiosk, doortest.Message("show", "_INBOX.1", "high", high))
	kiosk.Expect("HPUB _INBOX.1 ", "Sluice-Denied: clearance")
}
