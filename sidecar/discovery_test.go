package sidecar_test

import (
	"testing"

	"github.com/sluice/sluice/policy"
)

func TestABlockedReplyDoesNotEndAMicroDiscovery(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward, `package sluice
deny contains "not from the nurse" if {
	input.action == "deliver"
	input.from == "nurse"
}`)
	kiosk, open := b.connect("kiosk"), b.connect("lab")
	// The vault's reply is blocked at its own sidecar, the nurse's at the caller's.
	for service, rule := range map[string]string{"vault": policy.RuleDestination, "nurse": policy.RulePolicy} {
		hidden := b.connect(service)
		requests := hidden.listen("$SRV.>")
		for _, name := range []string{"$SRV.PING", "$SRV.INFO.calc"} {
			replies := kiosk.ask(name, "")
			reply := requests.next().Reply
			hidden.send(reply, "hidden")
			open.send(reply, "visible")
			replies.expect("visible")
		}
		replies := kiosk.ask("$SRV.INFO.calc.id", "")
		hidden.send(requests.next().Reply, "hidden")
		replies.denied(rule)
	}
}
