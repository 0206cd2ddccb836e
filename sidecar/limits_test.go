package sidecar_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/relay"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/sidecar"
)

func TestTheAdvertisedPayloadFitsWithItsStamp(t *testing.T) {
	t.Parallel()
	b := newBed(t, clinic)
	in, holder := b.connect("reader").listen("any"), b.connect("holder")
	largest := strings.Repeat("x", int(holder.MaxPayload()))
	holder.send("any", largest)
	equal(t, "label", in.expect(largest).Header.Get("Sluice-Level"), "high")
	equal(t, "one byte more", dial(t, b.urlOf("holder")).exchange(plainConnect+fmt.Sprintf("PUB any %d\r\n", len(largest)+1)),
		"-ERR 'Maximum Payload Violation'\r\n<closed>")
}

func TestWhatIsTooLongIsRefusedAndTheConnectionLives(t *testing.T) {
	t.Parallel()
	b := newBed(t, oneService)
	a := b.connect("a", nats.NoReconnect())
	a.answer("x.*", "answer")
	a.ask("x."+strings.Repeat("x", 2100), "").denied("limit")
	a.ask("x.x", "", "Sluice-Params", strings.Repeat("a=low;", 1500)).denied("limit")
	a.listen(strings.Repeat("x", 4085))
	a.violation("Subscription to")
	a.ask("x."+strings.Repeat("x", 1900), "").expect("answer")
}

func TestConnectionsAndSubscriptionsAreLimited(t *testing.T) {
	t.Parallel()
	b := newBed(t, oneService)
	b.adjust = func(o *sidecar.Options) { o.Limits = sidecar.Limits{Connections: 2, Subscriptions: 2} }
	first, second := dial(t, b.urlOf("a")), dial(t, b.urlOf("a"))
	equal(t, "within the limit", first.exchange(plainConnect+"SUB a 1\r\n")+second.exchange(plainConnect+"SUB b 1\r\n"), "")
	equal(t, "a third connection", dial(t, b.urlOf("a")).line(), "-ERR 'maximum connections exceeded'\r\n")
	equal(t, "a third subscription", second.exchange("SUB c 2\r\n"), "-ERR 'maximum subscriptions exceeded'\r\n")

	must(t, first.Close())
	testbus.Eventually(t, "the connection is gone", func() bool { return b.metric("a", "sluice_connections") == 1 })
	equal(t, "after a close", dial(t, b.urlOf("a")).exchange(plainConnect+"SUB c 1\r\nPUB c 0\r\n\r\n"), "MSG c 1 0\r\n\r\n")
}

func TestALargeSubscriptionCountsAsSeveral(t *testing.T) {
	t.Parallel()
	b := newBed(t, oneService)
	b.adjust = func(o *sidecar.Options) { o.Limits.Subscriptions = 2 }
	a := dial(t, b.urlOf("a"))
	const refusal = "-ERR 'maximum subscriptions exceeded'\r\n"
	equal(t, "33 tokens", a.exchange(plainConnect+"SUB "+strings.Repeat("a.", 32)+"a 1\r\n"), refusal)
	equal(t, "1 KiB", a.exchange("SUB a "+strings.Repeat("1", 1024)+"\r\n"), refusal)
	equal(t, "32 tokens", a.exchange("SUB "+strings.Repeat("a.", 31)+"a 1\r\nUNSUB 1\r\n"), "")
	equal(t, "two of 16 tokens", a.exchange("SUB "+strings.Repeat("a.", 15)+"a 2\r\nSUB "+strings.Repeat("b.", 15)+"b 3\r\n"), "")
}

func TestEveryPingOfAFloodIsAnswered(t *testing.T) {
	t.Parallel()
	const count = 100_000
	a := dial(t, newBed(t, oneService).urlOf("a"))
	go func() { _, _ = io.WriteString(a, plainConnect+strings.Repeat("PING\r\n", count)) }() // the reads report a failure
	for pongs := 0; pongs < count; {
		if a.line() == "PONG\r\n" {
			pongs++
		}
	}
	equal(t, "what follows", a.exchange("SUB x 1\r\nPUB x 0\r\n\r\n"), "MSG x 1 0\r\n\r\n")
}

func TestSubscriptionsLeaveNothingOnTheBus(t *testing.T) {
	t.Parallel()
	server := testbus.Start(t)
	b := newBedOn(t, server.ClientURL(), oneService)
	a := b.connect("a", nats.UseOldRequestStyle())
	a.answer("x", "answer")
	before := server.NumSubscriptions()
	for range 500 {
		_, err := a.Request("x", nil, testbus.Patience)
		must(t, err)
	}
	a.flush()
	equal(t, "subscriptions", server.NumSubscriptions(), before)
}

func TestAReaderThatStopsIsCutOffAndOthersFlow(t *testing.T) {
	t.Parallel()
	b := newBed(t, oneService)
	b.adjust = func(o *sidecar.Options) { o.Limits.WriteTimeout = time.Second }
	stalled, sender := dial(t, b.urlOf("a")), b.connect("")
	equal(t, "handshake", stalled.exchange(plainConnect+"SUB flood 1\r\n"), "")
	in := b.connect("a").listen("x")
	for range 40 {
		sender.send("flood", strings.Repeat("x", 500_000))
		sender.send("x", "flows")
		in.expect("flows")
	}
	testbus.Eventually(t, "the stalled reader is cut off", func() bool {
		return b.metric("a", "sluice_disconnects_total", "reason=slow_consumer") == 1
	})
}

func TestAFrozenBusFailsTheFlushAndEndsTheConnection(t *testing.T) {
	t.Parallel()
	link := relay.Start(t, testbus.URL(t), nil)
	b := newBedOn(t, link.Address(), oneService)
	b.adjust = func(o *sidecar.Options) { o.Limits.PingInterval = 300 * time.Millisecond }
	a := dial(t, b.urlOf("a"))
	equal(t, "a flush", a.exchange(plainConnect), "")
	defer link.Freeze()()
	equal(t, "a flush while frozen", a.exchange("PUB x 0\r\n\r\n"), "<closed>")
	equal(t, "disconnects", b.metric("a", "sluice_disconnects_total", "reason=upstream"), 1)
}

func TestShutdownLetsRequestsInHandFinish(t *testing.T) {
	t.Parallel()
	server := testbus.Start(t)
	b := newBedOn(t, server.ClientURL(), oneService)
	a, caller := dial(t, b.urlOf("a")), b.connect("")
	equal(t, "handshake", a.exchange(plainConnect+"SUB x 1\r\n"), "")
	replies := caller.ask("x", "")
	reply := strings.Fields(a.exchange(""))[3]

	stopped := make(chan bool)
	go func() {
		b.sidecar("a").Shutdown(t.Context())
		close(stopped)
	}()
	// The service stays busy, and so connected, until the bus offers it nothing new.
	testbus.Eventually(t, "it stops listening", func() bool {
		return a.exchange("") == "" && !server.GlobalAccount().SubscriptionInterest("x")
	})
	if b.sidecar("a").Ready() == nil {
		t.Fatal("ready while it drains")
	}
	a.write("PUB " + reply + " 4\r\ndone\r\n")
	replies.expect("done")
	receive(t, stopped)
	if _, err := a.reader.ReadByte(); !errors.Is(err, io.EOF) {
		t.Fatalf("the connection ended with %v", err)
	}
}

func TestSubjectsAddNoSeriesAndBlocksDoNotFloodTheLog(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	kiosk, vault := dial(t, b.urlOf("kiosk")), dial(t, b.urlOf("vault"))
	var flood strings.Builder
	for i := range 100_000 {
		fmt.Fprintf(&flood, "PUB id.%d.\xff 0\r\n\r\n", i)
	}
	equal(t, "answer", kiosk.exchange(plainConnect+flood.String()), "")
	equal(t, "series", fmt.Sprint(b.series("kiosk", "sluice_flows_total", "subject=other")), "[100000]")
	equal(t, "decisions", b.metric("kiosk", "sluice_policy_cache_hits_total")+b.metric("kiosk", "sluice_policy_cache_misses_total"), 100_000)

	equal(t, "a series before its first block", fmt.Sprint(b.series("vault", "sluice_decisions_total", "verdict=blocked", "rule=interface")), "[0]")
	vault.exchange(plainConnect + strings.Repeat("PUB \xffnews 0\r\n\r\n", 200))
	equal(t, "blocks", b.metric("vault", "sluice_decisions_total", "verdict=blocked", "rule=interface"), 200)
	equal(t, "log lines", strings.Count(b.logged(), `subject="\xffnews"`), 1)
}
