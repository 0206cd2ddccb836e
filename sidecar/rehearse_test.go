package sidecar_test

import (
	"testing"

	"github.com/sluice/sluice/sidecar"
)

// A door gives no verdict on what a wildcard merely overhears, and a log can still name such a message.
func TestARehearsalNeitherDeliversNorBlocksWhatIsOnlyOverheard(t *testing.T) {
	rehearsal := of(sidecar.Rehearse(t.Context(), loadEngine(t, "services: {kiosk: {clearance: low}}")))(t)
	const answer = `{"type":"io.nats.jetstream.api.v1.stream_msg_get_response"}`
	for _, test := range []struct{ subject, payload, given string }{
		{"$JS.API.STREAM.INFO.S", "{}", ""},
		{"_INBOX.1", answer, ""},
		{"_INBOX.1", "{}", "{}"},
	} {
		got := of(rehearsal.Send(sidecar.Flow{To: "kiosk", Subject: test.subject, Payload: []byte(test.payload)}))(t)
		if got.Rule != "" || string(got.Payload) != test.given {
			t.Errorf("%s on %s: got %+v, want no block and the payload %q", test.payload, test.subject, got, test.given)
		}
	}
}
