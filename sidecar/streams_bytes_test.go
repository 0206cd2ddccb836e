package sidecar_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
)

const viewedPair = `
services:
  a: {clearance: high, holds: high, releases: [{subject: s, fields: [open]}]}
  b: {clearance: high}
  c: {clearance: low}
subjects:
  s: {max: high, view: low}
`

// pullBytes makes one pull from a new consumer, and returns the messages that it brings. It stops
// where nats.go does: at a status, or once the limit is reached.
func (c *jsClient) pullBytes(consumer string, limit int) (got []*nats.Msg) {
	c.t.Helper()
	c.addConsumer("S", consumer, `"mem_storage":true`)
	in := c.ask("$JS.API.CONSUMER.MSG.NEXT.S."+consumer, fmt.Sprintf(`{"batch":100,"max_bytes":%d,"no_wait":true,"expires":%d}`, limit, never))
	for limit > 0 {
		m := in.next()
		if m.Header.Get("Status") != "" {
			break
		}
		got, limit = append(got, m), limit-m.Size()
	}
	return got
}

func TestStreamsFillAPullByBytesAsAPlainBusDoes(t *testing.T) {
	t.Parallel()
	const count = 9
	encrypted := strings.Replace(raisedPair, "s.>", "s", 1) + "\nencrypt: true"
	small, large := `{"open":1,"secret":2}`, `{"open":"`+strings.Repeat("o", 9000)+`","secret":"`+strings.Repeat("s", 50_000)+`"}`
	for name, test := range map[string]struct {
		yaml, reader, body string
		headers            []string
	}{
		"stamped":                 {lowPair, "b", small, nil},
		"encrypted":               {encrypted, "b", small, nil},
		"encrypted headers":       {encrypted, "b", small, []string{"Note", strings.Repeat("n", 3000)}},
		"a whole":                 {viewedPair, "b", small, nil},
		"a view":                  {viewedPair, "c", small, nil},
		"a whole before its view": {viewedPair, "b", large, nil},
		"a view behind its whole": {viewedPair + "encrypt: true", "c", large, nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBed(t, test.yaml)
			operator, writer, reader := b.jetStream(""), b.jetStream("a"), b.jetStream(test.reader)
			operator.addStream("S", `"subjects":["s"]`)
			for range count {
				writer.store("s", test.body, test.headers...)
			}
			each, stored := reader.pullBytes("c00", 1<<20)[0].Size(), operator.pullBytes("c01", 1<<20)[0].Size()
			// The last two are used up exactly by what is stored, and then the server sends no status.
			for i, limit := range []int{each, 2*each - 1, 2 * each, 5*each - 1, 5 * each, 5*each + 1, count * each, 20 * each, stored, 2 * stored} {
				consumer, want := fmt.Sprint("c1", i), min(limit/each, count)
				equal(t, fmt.Sprintf("messages of %d bytes in %d", each, limit), len(reader.pullBytes(consumer, limit)), want)
				equal(t, "deliveries", int(of(operator.legacy.ConsumerInfo("S", consumer))(t).Delivered.Consumer), want)
			}
		})
	}
}
