package sidecar_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/sidecar"
	"github.com/sluice/sluice/sidecar/internal/session"
)

// encryptedPaths is hotPaths for a system that encrypts, with bodies of 512 bytes.
func encryptedPaths(t testing.TB) map[string]func() {
	engine, keys, server := loadEngine(t, `
encrypt: true
levels: [low, mid, high]
services:
  lab:   {clearance: high, labelling: declared}
  desk:  {clearance: mid}
  kiosk: {clearance: low}
subjects:
  data:  {level: high}
  admit: {params: {diagnosis: high, ward: mid}, view: low}
`), keyring.InMemory(), testbus.Start(t)
	tables := map[string]*session.SocketlessConn{}
	for _, name := range engine.System().ServiceNames() {
		wrapper := of(sidecar.Start(t.Context(), sidecar.Options{Policy: engine, Service: name, Keyring: keys, Upstream: bus.Options{URLs: []string{server.ClientURL()}}}))(t)
		// Once it has its data keys a socketless connection needs no sidecar, whose timers would allocate.
		defer wrapper.Close()
		tables[name] = sidecar.NewSocketlessConn(wrapper)
		tables[name].FromClient([]byte("SUB > 1\r\n")) // which is 2 on the bus
	}
	defer server.WaitForShutdown()
	defer server.Shutdown()

	paths := map[string]func(){}
	body := fmt.Sprintf(`{"id":4711,"ward":"west","diagnosis":"flu","note":"%s"}`, strings.Repeat("n", 459))
	for name, c := range map[string]struct{ subject, header, receiver string }{
		"": {"data", "", "lab"}, "/headers": {"data", "Nats-Msg-Id: 1\r\nTrace: 1\r\n", "lab"},
		"/mid-view": {"admit", "", "desk"}, "/low-view": {"admit", "", "kiosk"},
	} {
		one := fmt.Sprintf("PUB %s %d\r\n%s\r\n", c.subject, len(body), body)
		if c.header != "" {
			one = hpub(c.subject, "NATS/1.0\r\n"+c.header+"\r\n", body)
		}
		published := []byte(strings.Repeat(one, messagesInBatch))
		sent := tables["lab"].FromClient(published)
		equal(t, name+": bodies in clear", bytes.Count(sent, []byte(body)), 0)
		sent = bytes.ReplaceAll(sent, []byte("HPUB "+c.subject+" "), []byte("HMSG "+c.subject+" 2 "))
		equal(t, name+": messages delivered", bytes.Count(tables[c.receiver].FromBus(sent), []byte(`{"id":4711`)), messagesInBatch)
		paths["publish"+name] = func() { tables["lab"].FromClient(published) }
		paths["deliver"+name] = func() { tables[c.receiver].FromBus(sent) }
	}
	return paths
}

// Not parallel: allocations are counted over the whole process.
func TestEncryptedMessagesAllocateNothing(t *testing.T) { allocateNothing(t, encryptedPaths(t)) }

func BenchmarkEncryptedMessage(b *testing.B) { benchmarkPaths(b, encryptedPaths(b)) }
