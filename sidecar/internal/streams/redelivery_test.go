package streams

import "testing"

func TestIsRedeliveryReadsBothFormsOfAck(t *testing.T) {
	for ack, want := range map[string]bool{
		"$JS.ACK.S.c.1.7.7.1700.0": false, "$JS.ACK.S.c.2.1.1.1700.0": true, "$JS.ACK.S.c.11.1.1.1700.0": true,
		"$JS.ACK._.hash.S.c.1.7.7.1700.0": false, "$JS.ACK.hub.hash.1.1.3.1.1.1700.0.x": true,
		"": false, "a.b.c.d.2.f.g.h.i": false,
	} {
		if IsRedelivery([]byte(ack)) != want {
			t.Errorf("%q: want %t", ack, want)
		}
	}
}
