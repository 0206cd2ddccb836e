package sidecar_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

const (
	futuresStream = "KV_SLUICE_FUTURES"
	futuresKey    = "$KV.SLUICE_FUTURES.key"
)

// guardedBucket is a bus whose futures bucket shares the services' account and holds one value.
type guardedBucket struct {
	storing
	id string
}

func newGuardedBucket(t *testing.T) guardedBucket {
	t.Parallel()
	s := storingOn(newBed(t, storingYAML).withFutures())
	s.kiosk.answer("echo", "value")
	g := guardedBucket{s, string(s.kiosk.ask("$SLUICE.CALL.echo", "").next().Data)}
	g.stillServes()
	return g
}

func (g guardedBucket) stillServes() {
	g.t.Helper()
	g.kiosk.ask("$SLUICE.GET."+g.id, "").expect("value")
}

func (g guardedBucket) state() nats.StreamState {
	g.t.Helper()
	return of(g.operator.legacy.StreamInfo(futuresStream))(g.t).State
}

func TestStreamsRefuseEveryVerbOnTheFuturesBucket(t *testing.T) {
	g := newGuardedBucket(t)
	g.operator.addConsumer(futuresStream, "c", `"max_deliver":5`)
	before := g.state()
	// Neither the highest clearance nor audit mode opens it.
	for _, c := range []*jsClient{g.kiosk, g.lab, g.jetStream("tester")} {
		for verb := range strings.FieldsSeq(`
			DIRECT.GET.@ DIRECT.GET.@.$KV.SLUICE_FUTURES.key STREAM.MSG.GET.@ STREAM.INFO.@ STREAM.SNAPSHOT.@
			STREAM.CREATE.@ STREAM.UPDATE.@ STREAM.DELETE.@ STREAM.PURGE.@ STREAM.RESTORE.@ STREAM.CANCEL_MOVE.@
			STREAM.MSG.DELETE.@ STREAM.PEER.REMOVE.@ STREAM.PEER.EVACUATE.@ STREAM.LEADER.STEPDOWN.@
			CONSUMER.CREATE.@ CONSUMER.CREATE.@.d CONSUMER.CREATE.@.d.> CONSUMER.DURABLE.CREATE.@.d CONSUMER.NAMES.@ CONSUMER.LIST.@
			CONSUMER.INFO.@.c CONSUMER.DELETE.@.c CONSUMER.PAUSE.@.c CONSUMER.UNPIN.@.c CONSUMER.RESET.@.c CONSUMER.MSG.NEXT.@.c
			CONSUMER.LEADER.STEPDOWN.@.c CONSUMER.PEER.REMOVE.@.c CONSUMER.PEER.EVACUATE.@.c
			ACCOUNT.PURGE.G ACCOUNT.STREAM.MOVE.G.@ ACCOUNT.STREAM.CANCEL_MOVE.G.@`) {
			for _, prefix := range []string{"$JS.API.", "$JS.hub.API."} {
				contains(t, c.call(prefix+strings.ReplaceAll(verb, "@", futuresStream), ""), "blocked by Sluice rule reserved")
			}
		}
		for subject := range strings.FieldsSeq(`
			$KV.SLUICE_FUTURES.key $JS.hub.API.$KV.SLUICE_FUTURES.key $JS.ACK.@.c.1.1.1.1.1 $JS.ACK.hub.hash.@.c.1.1.1.1.1
			$JS.FC.@.c.x $JS.FC.hub.hash.@.c.x $JS.SNAPSHOT.ACK.@.x $JS.SNAPSHOT.RESTORE.@.x`) {
			c.refused(strings.ReplaceAll(subject, "@", futuresStream), "+NXT")
		}
		for _, verb := range []string{"STREAM.NAMES", "STREAM.LIST"} {
			listing := c.ok(verb, "")
			contains(t, listing, `"S"`, `"total":1`)
			lacks(t, listing+c.ok(verb, fmt.Sprintf(`{"subject":%q}`, futuresKey)), "FUTURES")
		}
		c.ok("DIRECT.GET.S.news.a", "")
	}
	equal(t, "the bucket's state", fmt.Sprint(g.state()), fmt.Sprint(before))
	g.stillServes()

	contains(t, g.operator.ok("STREAM.NAMES", ""), futuresStream)
	contains(t, g.operator.ok("STREAM.MSG.GET."+futuresStream, `{"last_by_subj":"$KV.SLUICE_FUTURES.>"}`), g.id)
	contains(t, g.operator.pull(futuresStream, "c").next().Subject, g.id)
}

func TestStreamsRefuseCopiesOfTheFuturesBucket(t *testing.T) {
	g := newGuardedBucket(t)
	for name, members := range map[string]string{"M": `"mirror":{"name":"` + futuresStream + `"}`, "C": `"sources":[{"name":"` + futuresStream + `"}]`} {
		g.lab.blocked("reserved", "STREAM.CREATE."+name, streamBody(name, members))
		g.operator.addStream(name, members)
		g.operator.addConsumer(name, "c", `"max_deliver":1`)
		if !strings.HasPrefix(g.operator.ConnectedServerVersion(), "2.9.") { // whose copy of the bucket stays empty
			contains(t, g.operator.pull(name, "c").next().Subject, g.id)
		}
		g.lab.blocked("reserved", "CONSUMER.MSG.NEXT."+name+".c", "1")
		g.lab.blocked("reserved", "STREAM.MSG.GET."+name, `{"last_by_subj":"$KV.SLUICE_FUTURES.>"}`)
		g.lab.blocked("reserved", "STREAM.CREATE.N", streamBody("N", `"sources":[{"name":"`+name+`"}]`))
	}
	g.lab.blocked("reserved", "STREAM.UPDATE.S", streamBody("S", `"subjects":["ward.>"],"SOURCES":[{"name":"`+futuresStream+`"}]`))
	g.lab.blocked("reserved", "STREAM.CREATE.N", streamBody("N", `"subjects":["$KV.*.key"]`))
	g.lab.addStream("N", `"sources":[{"name":"S"}]`)

	g.operator.addConsumer(futuresStream, "push", `"deliver_subject":"records"`)
	pushed := g.lab.listen("records")
	g.lab.violation(`Subscription to "records"`)
	equal(t, "records", len(pushed.messages), 0)
}

func TestStreamsKeepTheFuturesBucketFromWildcards(t *testing.T) {
	g := newGuardedBucket(t)
	direct := g.operator.listen("$KV.>")
	wide := []inbox{g.lab.listen("$KV.>"), g.lab.listen("$KV.*.>")}
	everything := g.lab.listen(">")
	g.id = string(g.kiosk.ask("$SLUICE.CALL.echo", "").next().Data)
	g.stillServes()
	contains(t, direct.next().Subject, g.id)
	advisories := g.operator.listen("$JS.EVENT.ADVISORY.CONSUMER.CREATED.>")
	for _, stream := range []string{futuresStream, "S"} {
		g.operator.addConsumer(stream, "c", `"max_deliver":1`)
		for !strings.HasSuffix(advisories.next().Subject, stream+".c") {
			continue
		}
	}
	g.operator.send("$KV.other.end", "end")
	for _, in := range wide {
		in.expect("end")
	}
	var heard string
	for m := everything.next(); m.Subject != "$KV.other.end"; m = everything.next() {
		heard += render(m) + "\n"
	}
	contains(t, heard, "echo ", "CONSUMER.CREATED.S.c")
	lacks(t, heard, "FUTURES")
}

func TestStreamsRefuseWritesToTheFuturesBucket(t *testing.T) {
	g := newGuardedBucket(t)
	g.operator.answer("unwrapped", "forged")
	g.operator.addConsumer("S", "c", `"filter_subject":"news.>"`)
	republish := streamBody("R", fmt.Sprintf(`"subjects":["relay"],"republish":{"src":"relay","dest":%q}`, futuresKey))
	requests := map[string]string{"unwrapped": "", "news.b": "", "$JS.API.STREAM.INFO.S": "", "$JS.API.CONSUMER.MSG.NEXT.S.c": "1"}
	before := g.state().LastSeq

	for subject, body := range requests {
		must(t, g.kiosk.PublishRequest(subject, futuresKey, []byte(body)))
		g.kiosk.violation(fmt.Sprintf("Publish to %q", subject))
	}
	g.kiosk.blocked("reserved", "STREAM.CREATE.R", republish)
	verb, body := consumerRequest("S", "push", fmt.Sprintf(`"filter_subject":"news.>","deliver_subject":%q`, futuresKey))
	g.kiosk.blocked("reserved", verb, body)
	g.kiosk.refused("news.b", "", "Nats-Trace-Dest", futuresKey)
	g.kiosk.refused("news.b", "", "Nats-Schedule-Target", futuresKey)
	// A wildcard subscription does not make the bucket an inbox.
	wide := g.kiosk.listen("$KV.>")
	must(t, g.kiosk.PublishRequest("$JS.API.STREAM.INFO.S", futuresKey, nil))
	contains(t, render(wide.next()), "rule reserved")
	equal(t, "writes", g.state().LastSeq, before)
	g.stillServes()

	written := func(route string) {
		testbus.Eventually(t, "an operator writes to the bucket by "+route, func() bool { return g.state().LastSeq > before })
		before = g.state().LastSeq
	}
	for subject, body := range requests {
		must(t, g.operator.PublishRequest(subject, futuresKey, []byte(body)))
		written(subject)
	}
	g.operator.ok("STREAM.CREATE.R", republish)
	g.operator.store("relay", "forged")
	written("republish")
}
