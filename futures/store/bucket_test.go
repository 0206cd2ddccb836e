package store

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

func TestLargestValueFits(t *testing.T) {
	const maxPayload, overhead = 1 << 16, 220
	bus := testbus.Start(t, func(o *server.Options) { o.MaxPayload = maxPayload })
	s := storeAt(t, bus.ClientURL(), Options{})
	for _, subjectLength := range []int{0, 60, 90, 4000} {
		value := result
		value.Subject = strings.Repeat("s", subjectLength)
		value.Payload = bytes.Repeat([]byte{'x'}, maxPayload-overhead-len(value.Label)-len(value.Header))
		ticket := begin(t, s, 0)
		resolve(t, s, ticket, value)
		await(s, ticket.ID, 0).gives(t, value)
		await(s, keep(t, s, value), 0).gives(t, value)
	}

	ticket := begin(t, s, 0)
	if err := s.Resolve(t.Context(), ticket, Value{Label: "high", Payload: make([]byte, maxPayload)}); !errors.Is(err, ErrTooLarge) {
		t.Fatalf("an oversized value gave %v", err)
	}
	await(s, ticket.ID, 0).gives(t, Value{Label: "high", Code: 503})
}

// fill checks what a full store does to new calls, to a completion and to a time-out.
func fill(t *testing.T, s *Store) {
	t.Helper()
	answered, unanswered := begin(t, s, 0), begin(t, s, 300*time.Millisecond)
	var err error
	for i := 0; err == nil && i < 1000; i++ {
		_, _, err = s.Begin(t.Context(), Call{})
	}
	if !errors.Is(err, ErrFull) {
		t.Fatalf("filling the store ended with %v", err)
	}
	large := result
	large.Payload = make([]byte, 2000)
	if err := s.Resolve(t.Context(), answered, large); !errors.Is(err, ErrFull) {
		t.Fatalf("resolving gave %v", err)
	}
	await(s, answered.ID, 0).gives(t, Value{Label: large.Label, From: large.From, Subject: large.Subject, Code: 503})
	await(s, unanswered.ID, 0).gives(t, Value{Label: "mid", Subject: "lab.detect", Code: 408})
}

func TestFullStoreRefusesAndLosesNothing(t *testing.T) {
	s := storeAt(t, testbus.Start(t).ClientURL(), Options{MaxBytes: 8 << 10})
	oldest := keep(t, s, result)
	fill(t, s)
	await(s, oldest, 0).gives(t, result)
}

func TestFuturesExpire(t *testing.T) {
	const ttl = time.Second
	s := storeAt(t, testbus.Start(t).ClientURL(), Options{TTL: ttl})
	ticket := begin(t, s, time.Hour)
	if left := time.Until(ticket.Deadline); left > ttl {
		t.Fatalf("the deadline is %s away, beyond the future's life", left)
	}
	id := keep(t, s, result)
	testbus.Eventually(t, "the future expires", func() bool { return errors.Is(await(s, id, 0).end(t).err, ErrNotFound) })
}

func TestExistingBucketIsUsedAsItIs(t *testing.T) {
	s := storeAt(t, testbus.Start(t).ClientURL(), Options{Replicas: 3, TTL: time.Minute})
	js, err := jetstream.New(s.bucket.conn)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := js.CreateKeyValue(t.Context(), jetstream.KeyValueConfig{Bucket: subject.FuturesBucket, History: 3}); err != nil {
		t.Fatal(err)
	}
	ticket := begin(t, s, time.Hour)
	resolve(t, s, ticket, result)
	await(s, ticket.ID, 0).gives(t, result)
	if status, err := rawBucket(t, s).Status(t.Context()); err != nil || status.TTL() != 0 || status.History() != 3 {
		t.Fatalf("the bucket was changed: %+v, %v", status, err)
	}
}

func TestDeletedBucketIsCreatedAgain(t *testing.T) {
	s := storeAt(t, testbus.Start(t).ClientURL(), Options{})
	lost := await(s, begin(t, s, 0).ID, 0)
	untilWatched(t, s)
	js, err := jetstream.New(s.bucket.conn)
	if err != nil {
		t.Fatal(err)
	}
	if err := js.DeleteKeyValue(t.Context(), subject.FuturesBucket); err != nil {
		t.Fatal(err)
	}
	ticket := begin(t, s, 0)
	lost.fails(t, ErrNotFound)
	waiting := await(s, ticket.ID, 0)
	untilWatched(t, s)
	resolve(t, s, ticket, result)
	waiting.gives(t, result)
}

func TestUnsuitableBusIsNamedAtOnce(t *testing.T) {
	for _, c := range []struct {
		want    error
		bus     func(*server.Options)
		options Options
	}{
		{errNoJetStream, func(o *server.Options) { o.JetStream = false }, Options{}},
		{errReplicas, func(*server.Options) {}, Options{Replicas: 3}},
		{errNoRoom, func(o *server.Options) { o.JetStreamMaxStore, o.JetStreamMaxMemory = 1<<20, 1<<20 }, Options{}},
	} {
		s := storeAt(t, testbus.Start(t, c.bus).ClientURL(), c.options)
		if _, _, err := s.Begin(t.Context(), Call{}); !errors.Is(err, c.want) {
			t.Errorf("got %v (%v), want %v", err, errors.Unwrap(err), c.want)
		}
	}
}

func TestWaitAndCompletionSurviveAServerRestart(t *testing.T) {
	folder := t.TempDir()
	bus := testbus.Start(t, func(o *server.Options) { o.StoreDir = folder })
	port := bus.Addr().(*net.TCPAddr).Port
	reader, callee := storeAt(t, bus.ClientURL(), Options{}), storeAt(t, bus.ClientURL(), Options{})
	during, after := begin(t, callee, 0), begin(t, callee, 0)
	first, second := await(reader, during.ID, 0), await(reader, after.ID, 0)
	untilWatched(t, reader)

	bus.Shutdown()
	bus.WaitForShutdown()
	resolved := make(chan error, 1)
	go func() { resolved <- callee.Resolve(t.Context(), during, result) }()
	testbus.Start(t, func(o *server.Options) { o.StoreDir, o.Port = folder, port })

	first.gives(t, result)
	if err := <-resolved; err != nil {
		t.Fatal(err)
	}
	untilWatched(t, reader)
	resolve(t, callee, after, result)
	second.gives(t, result)
	if len(first) > 0 {
		t.Fatal("a waiter was answered twice")
	}
}

func TestFiftyResolversOnThreeNodesGiveOneValue(t *testing.T) {
	var stores []*Store
	for _, node := range testbus.Cluster(t, 3) {
		stores = append(stores, storeAt(t, node.ClientURL(), Options{Replicas: 3}))
	}
	for round := range 6 {
		ticket := begin(t, stores[round%3], 0)
		var waits []wait
		for _, s := range stores {
			waits = append(waits, await(s, ticket.ID, 0))
		}
		winners := make(chan Value, 50)
		var resolvers sync.WaitGroup
		for i := range 50 {
			resolvers.Go(func() {
				value := Value{Label: "high", Payload: fmt.Append(nil, i)}
				if err := stores[i%3].Resolve(t.Context(), ticket, value); err == nil {
					winners <- value
				} else if !errors.Is(err, ErrResolved) {
					t.Errorf("a loser got %v (%v)", err, errors.Unwrap(err))
				}
			})
		}
		resolvers.Wait()
		if len(winners) != 1 {
			t.Fatalf("%d resolvers won", len(winners))
		}
		winner := <-winners
		for _, waiting := range waits {
			waiting.gives(t, winner)
		}
	}
	await(stores[0], newID(), 0).fails(t, ErrNotFound)
}

func TestWaitersShareOneWatchAndNeedNoGoroutines(t *testing.T) {
	const count = 500
	s := storeAt(t, testbus.Start(t).ClientURL(), Options{})
	tickets, waits := make([]Ticket, count), make([]wait, count)
	for i := range tickets {
		tickets[i] = begin(t, s, 0)
	}
	before := runtime.NumGoroutine()
	for i, ticket := range tickets {
		waits[i] = await(s, ticket.ID, time.Minute)
	}
	untilWatched(t, s)
	if more := runtime.NumGoroutine() - before; more > count/10 {
		t.Errorf("%d waiters took %d goroutines, the server's included", count, more)
	}
	for i, ticket := range tickets {
		value := Value{Payload: fmt.Append(nil, i)}
		resolve(t, s, ticket, value)
		waits[i].gives(t, value)
	}
	s.waits.mu.Lock()
	defer s.waits.mu.Unlock()
	if left := len(s.waits.futures); left > 0 {
		t.Errorf("%d futures are still tracked", left)
	}
}

func TestTheWatchCarriesValuesOnlyWhileTheyAreFew(t *testing.T) {
	bus := testbus.Start(t)
	s := storeAt(t, bus.ClientURL(), Options{})
	first, second := begin(t, s, 0), begin(t, s, 0)
	early, late := await(s, first.ID, 0), await(s, second.ID, 0)
	untilWatched(t, s)
	js, err := testbus.Connect(t, bus.ClientURL()).JetStream()
	if err != nil {
		t.Fatal(err)
	}
	takesIDsOnly := func() (found bool) {
		for consumer := range js.Consumers("KV_" + subject.FuturesBucket) {
			found = found || consumer.Config.HeadersOnly
		}
		return found
	}
	value := Value{Payload: []byte("value")}
	resolve(t, s, first, value)
	if early.gives(t, value); takesIDsOnly() {
		t.Fatal("the watch takes no values")
	}
	testbus.Eventually(t, "the watch takes only ids", func() bool {
		keep(t, s, Value{Payload: make([]byte, 900<<10)})
		keep(t, s, Value{Payload: make([]byte, 900<<10)})
		return takesIDsOnly()
	})
	resolve(t, s, second, value)
	late.gives(t, value)
}

// The installed server is usually older than the embedded one, as in Debian's 2.9.
func TestInstalledServer(t *testing.T) {
	binary, err := exec.LookPath("nats-server")
	if err != nil {
		t.Skip("no nats-server on the PATH")
	}
	port := strconv.Itoa(testbus.FreePort(t))
	process := exec.CommandContext(t.Context(), binary, "-js", "-sd", t.TempDir(), "-a", "127.0.0.1", "-p", port)
	if err := process.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = process.Wait() }) // it is killed as the test's context ends
	testbus.Eventually(t, "the server listens", func() bool {
		conn, err := net.Dial("tcp", "127.0.0.1:"+port)
		return err == nil && conn.Close() == nil
	})
	s := storeAt(t, "127.0.0.1:"+port, Options{MaxBytes: 8 << 10})
	t.Log("version", s.bucket.conn.ConnectedServerVersion())
	ticket := begin(t, s, 0)
	waiting := await(s, ticket.ID, 0)
	untilWatched(t, s)
	resolve(t, s, ticket, result)
	waiting.gives(t, result)
	if err := s.Resolve(t.Context(), ticket, result); !errors.Is(err, ErrResolved) {
		t.Fatalf("a second completion gave %v", err)
	}
	await(s, newID(), 0).fails(t, ErrNotFound)
	// A full 2.9 server may drop its oldest records, which here are those above.
	keep(t, s, result)
	fill(t, s)
}
