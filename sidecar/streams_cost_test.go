package sidecar_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/sluice/sluice/sidecar"
)

// Not parallel: allocations are counted over the whole process.
func TestStreamsCarryMessagesWithoutAllocating(t *testing.T) {
	b := newBed(t, "services: {a: {clearance: high}}\nsubjects: {s.>: {level: high}}")
	table := sidecar.NewSocketlessConn(b.sidecar("a"))
	table.FromClient([]byte("SUB _INBOX.me.* 7\r\n")) // its private inbox is subscription 1 on the bus
	check := func(handle func([]byte) []byte, operation, want string) []byte {
		t.Helper()
		input := []byte(operation)
		contains(t, string(handle(input)), want)
		equal(t, "allocations for "+operation, testing.AllocsPerRun(5000, func() { handle(input) }), 0)
		return handle(input)
	}
	const ack, stamp = "$JS.ACK.S.c.1.1.1.1700000000000000000.0", "NATS/1.0\r\nSluice-Stamp: 1;high;a\r\n\r\n"
	published := check(table.FromClient, hpub("s.x _INBOX.me.1", "NATS/1.0\r\nNats-Msg-Id: 1\r\n\r\n", "body"), "Sluice-Stamp")
	check(table.FromBus, fmt.Sprintf("MSG %s 1 9\r\n{\"seq\":1}\r\n", bytes.Fields(published)[2]), "MSG _INBOX.me.1 7")
	check(table.FromBus, "MSG s.x 1 "+ack+" 4\r\nbody\r\n", "MSG s.x 7 "+ack)
	check(table.FromBus, fmt.Sprintf("HMSG s.x 1 %s %d %d\r\n%sbody\r\n", ack, len(stamp), len(stamp)+4, stamp), "MSG s.x 7 "+ack)
	check(table.FromClient, "PUB "+ack+" 4\r\n+ACK\r\n", "PUB "+ack)
}
