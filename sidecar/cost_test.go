package sidecar_test

import (
	"bytes"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
	"github.com/sluice/sluice/sidecar/internal/session"
)

const messagesInBatch = 2000

var socketlessKeys = keyring.InMemory()

func socketlessOf(t testing.TB, engine *policy.Engine, service string) *session.SocketlessConn {
	server := testbus.Start(t)
	wrapper, err := sidecar.Start(t.Context(), sidecar.Options{
		Policy: engine, Service: service, Keyring: socketlessKeys, Upstream: bus.Options{URLs: []string{server.ClientURL()}},
	})
	must(t, err)
	// The socketless connection needs neither, and their timers would allocate meanwhile.
	wrapper.Close()
	server.Shutdown()
	server.WaitForShutdown()
	return sidecar.NewSocketlessConn(wrapper)
}

// hotPaths returns, by name, functions that each take a batch of messages through a sidecar.
func hotPaths(t testing.TB) map[string]func() {
	yaml := `
tags: [phi]
services:
  lab: {clearance: high+phi, labelling: declared}
subjects:
  data.>: {level: high, max: high+phi, returns: high}
  admit:  {params: {diagnosis: high}}
`
	for i := range messagesInBatch {
		yaml += fmt.Sprintf("  declared.%d: {level: high}\n", i)
	}
	rego := "package sluice\nclassify contains \"high\" if {\ninput.subject == \"other\"\ninput.payload.ssn\n}"
	table := socketlessOf(t, loadEngine(t, yaml, rego), "lab")
	// On the bus these are 1 and 3 for private replies, and 2 and 4 for the subjects themselves.
	table.FromClient([]byte("SUB > 1\r\nSUB _INBOX.me.* 2\r\n"))

	body := fmt.Sprintf(`%-127s}`, `{"id":4711,"ward":"west","bed":12,"urgent":false,"patient":{"born":1970,"allergies":["nuts"]},"note":"resting"`)
	path := func(handle func([]byte) []byte, operation, header string) func() {
		var input []byte
		for i := range messagesInBatch {
			number := strings.NewReplacer("#", fmt.Sprint(i), "¤", []string{"high", "high+phi"}[i%2])
			if line, block := number.Replace(operation), number.Replace("NATS/1.0\r\n"+header+"\r\n\r\n"); header == "" {
				input = fmt.Appendf(input, "%s %d\r\n%s\r\n", line, len(body), body)
			} else {
				input = fmt.Appendf(input, "H%s %d %d\r\n%s%s\r\n", line, len(block), len(block)+len(body), block, body)
			}
		}
		equal(t, operation+": messages passed on", bytes.Count(handle(input), []byte(body)), messagesInBatch)
		return func() { handle(input) }
	}
	route := regexp.MustCompile(`_SLUICE\S+me\.1`).Find(table.FromClient([]byte("PUB data.x _INBOX.me.1 0\r\n\r\n")))
	back := string(route)
	shown := string(bytes.Fields(table.FromBus([]byte("MSG data.x 2 " + back + " 0\r\n\r\n")))[3])
	const stamp = "Sluice-Stamp: 1;high;lab"
	paths := map[string]func(){
		"publish":                  path(table.FromClient, "PUB data.x", ""),
		"publish/distinct":         path(table.FromClient, "PUB data.#", ""),
		"publish/declared":         path(table.FromClient, "PUB declared.#", ""),
		"publish/params":           path(table.FromClient, "PUB admit", ""),
		"publish/headers":          path(table.FromClient, "PUB data.x", "Nats-Msg-Id: #\r\nSluice-Level: ¤\r\nTrace: #"),
		"publish/request":          path(table.FromClient, "PUB data.x _INBOX.me.#", ""),
		"publish/reply":            path(table.FromClient, "PUB "+shown, ""),
		"deliver":                  path(table.FromBus, "MSG data.x 2", stamp),
		"deliver/distinct":         path(table.FromBus, "MSG data.# 2", stamp),
		"deliver/declared":         path(table.FromBus, "MSG declared.# 2", stamp),
		"deliver/unstamped":        path(table.FromBus, "MSG data.x 2", ""),
		"deliver/alternate-labels": path(table.FromBus, "MSG data.x 2", "Sluice-Stamp: 1;¤;lab"),
		"deliver/request":          path(table.FromBus, "MSG data.x 2 "+back, stamp),
		"deliver/reply":            path(table.FromBus, "MSG "+back+" 3", stamp),
	}
	maps.Copy(paths, viewPaths(t))
	return paths
}

var userOf512Bytes = fmt.Sprintf(`%-510s"}`, `{"id":1234567,"name":"Ada Lovelace","email":"ada@example.com","plan":"pro","active":true,`+
	`"address":{"street":"12 St James Square","city":"London","zip":"SW1Y 4JH"},"roles":["admin","editor"],`+
	`"card":"4111 1111 1111 1111","created":"2026-01-02T03:04:05Z","notes":"`)

// viewPaths is hotPaths for a JSON body of 512 bytes with a view.
func viewPaths(t testing.TB) map[string]func() {
	engine := loadEngine(t, `
services:
  users: {clearance: high, holds: high, releases: {subject: user.new, fields: [id, name, address.city, roles]}}
  web:   {clearance: low}
subjects:
  user.new: {max: high, view: low}
`)
	const view = `{"id":1234567,"name":"Ada Lovelace","address":{"city":"London"},"roles":["admin","editor"]}`
	body := userOf512Bytes
	users, web := socketlessOf(t, engine, "users"), socketlessOf(t, engine, "web")
	web.FromClient([]byte("SUB > 1\r\n"))
	published := bytes.Repeat(fmt.Appendf(nil, "PUB user.new %d\r\n%s\r\n", len(body), body), messagesInBatch)
	carried := bytes.ReplaceAll(users.FromClient(published), []byte("HPUB user.new "), []byte("HMSG user.new 2 "))
	equal(t, "views delivered", bytes.Count(web.FromBus(carried), []byte(view)), messagesInBatch)
	return map[string]func(){
		"publish/view": func() { users.FromClient(published) },
		"deliver/view": func() { web.FromBus(carried) },
	}
}

// Sealing is apart from hotPaths because the cipher's library allocates.
func BenchmarkSealedMessage(b *testing.B) {
	engine := loadEngine(b, `
secrets: {address: {label: high}}
services:
  users:    {clearance: high, holds: high, releases: {subject: user.new, fields: [id, name, address.city, roles]}}
  orders:   {clearance: low}
  shipping: {clearance: high}
subjects:
  user.new: {view: low, sealed: {address.street: address}}
`)
	const street = "12 St James Square"
	users, orders, shipping := socketlessOf(b, engine, "users"), socketlessOf(b, engine, "orders"), socketlessOf(b, engine, "shipping")
	shipping.FromClient([]byte("SUB > 1\r\n"))
	orders.FromClient([]byte("SUB > 1\r\n"))
	batchOf := func(body string) []byte {
		return bytes.Repeat(fmt.Appendf(nil, "PUB user.new %d\r\n%s\r\n", len(body), body), messagesInBatch)
	}
	onBus := func(sent []byte) []byte {
		return bytes.ReplaceAll(sent, []byte("HPUB user.new "), []byte("HMSG user.new 2 "))
	}
	inClear := batchOf(userOf512Bytes)
	text := regexp.MustCompile(`sealed1\w+`).Find(orders.FromBus(onBus(users.FromClient(inClear))))
	handedOn := batchOf(strings.Replace(userOf512Bytes, street, string(text), 1))
	carried := onBus(orders.FromClient(handedOn))
	equal(b, "values opened", bytes.Count(shipping.FromBus(carried), []byte(street)), messagesInBatch)
	benchmarkPaths(b, map[string]func(){
		"seal":    func() { users.FromClient(inClear) },
		"hand on": func() { orders.FromClient(handedOn) },
		"open":    func() { shipping.FromBus(carried) },
	})
}

// allocationsOf returns the fewest that one call of batch makes. They are counted over the
// whole process, in which the NATS server's package allocates once a second.
func allocationsOf(batch func()) float64 {
	fewest := testing.AllocsPerRun(1, batch)
	for try := 0; try < 20 && fewest > 0; try++ {
		fewest = min(fewest, testing.AllocsPerRun(1, batch))
	}
	return fewest
}

// Not parallel: allocations are counted over the whole process.
func TestAllowedMessagesAllocateNothing(t *testing.T) { allocateNothing(t, hotPaths(t)) }

func BenchmarkMessage(b *testing.B) { benchmarkPaths(b, hotPaths(b)) }

func allocateNothing(t *testing.T, paths map[string]func()) {
	t.Helper()
	for name, batch := range paths {
		if count := allocationsOf(batch); count > 0 {
			t.Errorf("%s: %v allocations for %d messages", name, count, messagesInBatch)
		}
	}
}

func benchmarkPaths(b *testing.B, paths map[string]func()) {
	for _, name := range slices.Sorted(maps.Keys(paths)) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				paths[name]()
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*messagesInBatch), "ns/message")
		})
	}
}
