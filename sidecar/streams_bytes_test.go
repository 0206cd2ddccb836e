package sidecar_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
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

// shrinkingMessage is a message that is larger in its stream than when it reaches its reader.
type shrinkingMessage struct {
	yaml, reader, body string
	headers            []string
}

func shrinkingMessages() map[string]shrinkingMessage {
	encrypted := strings.Replace(raisedPair, "s.>", "s", 1) + "\nencrypt: true"
	small, large := `{"open":1,"secret":2}`, `{"open":"`+strings.Repeat("o", 9000)+`","secret":"`+strings.Repeat("s", 50_000)+`"}`
	return map[string]shrinkingMessage{
		"stamped":                 {lowPair, "b", small, nil},
		"encrypted":               {encrypted, "b", small, nil},
		"encrypted headers":       {encrypted, "b", small, []string{"Note", strings.Repeat("n", 3000)}},
		"a whole":                 {viewedPair, "b", small, nil},
		"a view":                  {viewedPair, "c", small, nil},
		"a whole before its view": {viewedPair, "b", large, nil},
		"a view behind its whole": {viewedPair + "encrypt: true", "c", large, nil},
	}
}

func TestStreamsFillAPullByBytesAsAPlainBusDoes(t *testing.T) {
	t.Parallel()
	const count = 9
	for name, test := range shrinkingMessages() {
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

// A client that consumes by bytes keeps several pulls open, and repeats each with the bytes that its status
// returned. A pull that paid for another's extra room would shrink until no message fits, and one that returned
// nothing would be repeated with no limit at all.
func TestStreamsDeliverOnOverlappingPullsAndReturnToEachItsOwnBytes(t *testing.T) {
	t.Parallel()
	const rest, mostRounds = 4, 10
	for name, test := range shrinkingMessages() {
		for _, order := range []string{"large first", "small first"} {
			t.Run(name+", "+order, func(t *testing.T) {
				t.Parallel()
				b := newBed(t, test.yaml)
				operator, writer, reader := b.jetStream(""), b.jetStream("a"), b.jetStream(test.reader)
				operator.addStream("S", `"subjects":["s"]`)
				writer.store("s", test.body, test.headers...)
				sample := reader.pullBytes("c0", 1<<20)[0]
				limits := []int{sample.Size() + 2, rest} // two more for the longer sequence numbers in later ack subjects
				if order == "small first" {
					slices.Reverse(limits)
				}
				reader.addConsumer("S", "c1", `"mem_storage":true`)
				answers := make(chan *nats.Msg, 2*mostRounds)
				reply := of(reader.ChanSubscribe(nats.NewInbox(), answers))(t).Subject

				for round, arrived := 0, false; !arrived; round++ {
					equal(t, "the message has arrived in time", round < mostRounds, true)
					// The pulls are sure to overlap only if both wait at the server before the message is there.
					operator.ok("STREAM.PURGE.S", "")
					for _, limit := range limits {
						pull := fmt.Sprintf(`{"batch":100,"max_bytes":%d,"expires":%d}`, limit, never)
						must(t, reader.PublishRequest("$JS.API.CONSUMER.MSG.NEXT.S.c1", reply, []byte(pull)))
					}
					testbus.Eventually(t, "both pulls wait", func() bool { return of(operator.legacy.ConsumerInfo("S", "c1"))(t).NumWaiting == 2 })
					writer.store("s", test.body, test.headers...)
					for _, limit := range limits {
						m := receive(t, answers)
						if arrived = m.Header.Get("Status") == ""; arrived {
							equal(t, "body", string(m.Data), string(sample.Data))
							break
						}
						equal(t, "bytes returned", m.Header.Get("Nats-Pending-Bytes"), strconv.Itoa(limit))
					}
				}
				// Now there is no telling which pull a status is for, but it still returns something.
				for status := ""; status == ""; {
					writer.store("s", test.body, test.headers...)
					m := receive(t, answers)
					status = m.Header.Get("Status")
					equal(t, "no bytes returned", m.Header.Get("Nats-Pending-Bytes") == "0", false)
				}
			})
		}
	}
}

func TestStreamsReturnSomeBytesWithTheMessagesOfAPullThatIsFull(t *testing.T) {
	t.Parallel()
	b := newBed(t, lowPair)
	operator, writer, reader := b.jetStream(""), b.jetStream("a"), b.jetStream("b")
	operator.addStream("S", `"subjects":["s"]`)
	writer.store("s", "hat")
	pull := fmt.Sprintf(`{"batch":100,"max_bytes":%d,"expires":%d}`, reader.pullBytes("c0", 1<<20)[0].Size(), never)
	reader.addConsumer("S", "c1", `"mem_storage":true`)
	in := reader.listen(nats.NewInbox())
	must(t, reader.PublishRequest("$JS.API.CONSUMER.MSG.NEXT.S.c1", in.subject, []byte(pull)))
	equal(t, "body", string(in.next().Data), "hat")
	status := in.next()
	equal(t, "messages returned", status.Header.Get("Nats-Pending-Messages"), "99")
	equal(t, "bytes returned", status.Header.Get("Nats-Pending-Bytes"), "1")
}
