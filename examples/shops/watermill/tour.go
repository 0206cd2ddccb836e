package main

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"strings"
	"time"

	"github.com/ThreeDotsLabs/watermill"
	"github.com/ThreeDotsLabs/watermill/components/delay"
	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/ThreeDotsLabs/watermill/message/router/middleware"

	"github.com/sluice/sluice/examples/shops/watermill/shoppb"
)

// note prints an answer or a side effect of the tour.
func note(who, step string, value any) {
	fmt.Printf("%-9s %-18s %s\n", who, step, must(json.Marshal(value)))
}

// received returns all that a handler sees of a message, apart from the headers in which a sidecar gives the label.
func received(m *message.Message, body any) map[string]any {
	metadata := maps.Clone(m.Metadata)
	maps.DeleteFunc(metadata, func(name, _ string) bool { return strings.HasPrefix(name, "Sluice-") })
	return map[string]any{"body": body, "metadata": metadata}
}

func nextOrder(from chan *message.Message) map[string]any {
	m := next(from)
	return received(m, decode(m, &shoppb.Order{}))
}

func (t *tour) order(correlation string, user, cents int32) *message.Message {
	placed := encode(&shoppb.Order{User: user, Cents: cents})
	middleware.SetCorrelationID(correlation, placed)
	placed.Metadata.Set("traceparent", "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01")
	return placed
}

// trade prints every answer and side effect, so that a run behind sidecars can be compared with one on a plain bus.
func (t *tour) trade() {
	check(t.gateway.publisher.Publish("order_placed", t.order("web:17/a", 1, 1250)))
	note("gateway", "redelivery", nextOrder(t.receipts))

	// Two users at once, of whom orders knows one. A correlation id happens to be a valid card number.
	check(t.gateway.publisher.Publish("order_placed", t.order("5555555555554444", 2, 990), t.order("web:19/a", 1, 700)))
	note("gateway", "two-users", []any{nextOrder(t.receipts), nextOrder(t.receipts)})

	// An order that is not valid is tried three times, and then goes to the poison queue.
	check(t.gateway.publisher.Publish("order_placed", t.order("web:20/b", 2, 100)))
	dead := t.noteDeadLetter("error")

	// analytics sends it back, and it fails again with a count and a longer delay.
	dead.UUID = watermill.NewUUID() // the stream would drop the old id as a repeat
	check(t.requeued.Publish("requeued", dead))
	t.noteDeadLetter("requeued")

	// Each version of an event reaches the handler for its type.
	check(t.events.Publish(context.Background(), changed[planV1]{planV1{"free", customers[1].email}}))
	note("analytics", "version-1", next(t.plans))
	check(t.events.Publish(context.Background(), changed[planV2]{planV2{[]string{"pro", "gift"}, customers[2].email}}))
	note("analytics", "version-2", next(t.plans))

	t.request()

	// A high service commands a low one. The stream drops the repeat, whose id is a time.
	t.cancel("filter", "20260921142952", `{"user":1}`)
	check(t.users.publisher.Publish("cancel_orders", message.NewMessage("20260921142952", []byte(`{"user":1}`))))
	t.cancel("after-repeat", "20260921142953", `{"user":2}`)
	// No release lists the year. If a view dropped it, all of the user's orders would be cancelled.
	t.cancel("new-filter", "20260921142954", `{"user":1,"year":2026}`)
}

// noteDeadLetter prints the next dead letter, and returns a copy of it. The time at which it is due differs between runs, so
// it prints only whether there is one.
func (t *tour) noteDeadLetter(step string) *message.Message {
	dead := next(t.dead)
	shown := dead.Copy()
	if _, err := time.Parse(time.RFC3339, dead.Metadata.Get(delay.DelayedUntilKey)); err == nil {
		shown.Metadata.Set(delay.DelayedUntilKey, "a time")
	}
	note("analytics", step, received(shown, decode(shown, &shoppb.Order{})))
	return dead.Copy()
}

func (t *tour) cancel(step, id, filter string) {
	command := message.NewMessage(id, []byte(filter))
	command.Metadata.Set(delay.DelayedForKey, (1500 * time.Microsecond).String())
	if err := t.users.publisher.Publish("cancel_orders", command); err != nil {
		fmt.Fprintln(os.Stderr, err)
		note("orders", step, map[string]string{"error": "refused"})
		return
	}
	got := next(t.commands)
	note("orders", step, []any{got.UUID, received(got, json.RawMessage(got.Payload))})
}
