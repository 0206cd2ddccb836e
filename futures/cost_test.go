package futures_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/futures"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

var argument = bytes.Repeat([]byte("x"), 128)

// callAndGet is one way to make a call and read its stored result.
type callAndGet func(context.Context) ([]byte, error)

// BenchmarkCallAndGet times three ways in alternating rounds on one server, so
// that a change in the machine's load touches all alike.
func BenchmarkCallAndGet(b *testing.B) {
	const round = 128
	for _, callers := range []int{1, 16} {
		b.Run(fmt.Sprintf("callers=%d", callers), func(b *testing.B) {
			s := startSystem(b)
			ways := []callAndGet{throughSidecars(s), directWithWatch(s), directInOneProcess(s)}
			for _, way := range ways {
				timeRound(b, way, callers, round)
			}
			spent := make([]time.Duration, len(ways))
			for b.Loop() {
				for i, way := range ways {
					spent[i] += timeRound(b, way, callers, round)
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(spent[0].Microseconds())/float64(b.N*round), "µs/call")
			b.ReportMetric(float64(spent[0])/float64(spent[1]), "x-watch")
			b.ReportMetric(float64(spent[0])/float64(spent[2]), "x-direct")
		})
	}
}

func timeRound(b *testing.B, way callAndGet, callers, calls int) time.Duration {
	ctx, cancel := context.WithTimeout(b.Context(), testbus.Patience)
	defer cancel()
	var group errgroup.Group
	start := time.Now()
	for range callers {
		group.Go(func() error {
			for range calls / callers {
				if result, err := way(ctx); err != nil || !bytes.Equal(result, argument) {
					return errors.Join(fmt.Errorf("the result is %q", result), err)
				}
			}
			return nil
		})
	}
	check(b, group.Wait())
	return time.Since(start)
}

func throughSidecars(s system) callAndGet {
	doctor := s.connect("doctor")
	s.handle(s.connect("lab"), "lab.hours", echo)
	return func(ctx context.Context) ([]byte, error) {
		future, err := futures.Call[[]byte](ctx, doctor, "lab.hours", argument)
		if err != nil {
			return nil, err
		}
		return future.Get(ctx, doctor)
	}
}

// openBucket connects straight to the bus, with a bucket like the store's.
func openBucket(s system, name string) (*nats.Conn, jetstream.KeyValue) {
	conn := testbus.Connect(s.t, s.BusURL())
	js, err := jetstream.New(conn)
	check(s.t, err)
	bucket, err := js.CreateKeyValue(s.ctx, jetstream.KeyValueConfig{Bucket: name, TTL: time.Hour, MaxBytes: 256 << 20})
	check(s.t, err)
	return conn, bucket
}

// directWithWatch is futures in plain nats.go, unchecked and
// unencrypted: the caller creates a key and sends the request, the callee updates
// the key, and the caller reads it once a watch has announced that.
func directWithWatch(s system) callAndGet {
	callee, calleeBucket := openBucket(s, "WATCHED")
	s.handle(callee, "watched", func(request *nats.Msg) {
		go func() {
			var key string
			var revision uint64
			if _, err := fmt.Sscan(request.Header.Get("Future"), &key, &revision); err == nil {
				_, _ = calleeBucket.Update(s.t.Context(), key, request.Data, revision) // a failure times the reader out
			}
		}()
	})
	caller, bucket := openBucket(s, "WATCHED")
	watcher, err := bucket.WatchAll(s.t.Context(), jetstream.UpdatesOnly(), jetstream.MetaOnly())
	check(s.t, err)
	var waiting sync.Map
	go func() {
		for entry := range watcher.Updates() {
			if waiter, ok := waiting.Load(entry.Key()); ok {
				waiter.(chan uint64) <- entry.Revision()
			}
		}
	}()
	return func(ctx context.Context) ([]byte, error) {
		key, announced := rand.Text(), make(chan uint64, 2)
		revision, err := bucket.Create(ctx, key, nil)
		if err != nil {
			return nil, err
		}
		waiting.Store(key, announced)
		defer waiting.Delete(key)
		request := &nats.Msg{Subject: "watched", Header: nats.Header{"Future": {fmt.Sprint(key, " ", revision)}}, Data: argument}
		if err := caller.PublishMsg(request); err != nil {
			return nil, err
		}
		for {
			select {
			case latest := <-announced:
				if latest > revision {
					return valueOf(bucket.Get(ctx, key))
				}
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		}
	}
}

// directInOneProcess is the bare operations: the caller itself creates a key, makes the
// request, updates the key and reads it, so nobody has to wait for a write.
func directInOneProcess(s system) callAndGet {
	s.handle(testbus.Connect(s.t, s.BusURL()), "plain", echo)
	caller, bucket := openBucket(s, "PLAIN")
	return func(ctx context.Context) ([]byte, error) {
		key := rand.Text()
		revision, err := bucket.Create(ctx, key, nil)
		if err != nil {
			return nil, err
		}
		reply, err := caller.RequestWithContext(ctx, "plain", argument)
		if err != nil {
			return nil, err
		}
		if _, err := bucket.Update(ctx, key, reply.Data, revision); err != nil {
			return nil, err
		}
		return valueOf(bucket.Get(ctx, key))
	}
}

func valueOf(entry jetstream.KeyValueEntry, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	return entry.Value(), nil
}

// memoryInUse counts the whole process, and so the server and the clients too.
func memoryInUse() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapInuse + stats.StackInuse)
}

func TestMemoryOfTenThousandWaitingGets(t *testing.T) {
	const gets, limit = 10_000, 50e6
	if build, ok := debug.ReadBuildInfo(); ok && slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("memory is measured without the race detector, which changes it")
	}
	s := startSystem(t)
	doctor, request, answer := s.connect("doctor"), s.listen("lab", "lab.hours"), s.listen("doctor", "answers")
	for range gets {
		check(t, doctor.PublishRequest("$SLUICE.CALL.lab.hours", "answers", nil))
	}
	ids, requests := make([]string, gets), make([]*nats.Msg, gets)
	for i := range gets {
		ids[i], requests[i] = string(answer().Data), request()
	}

	before := memoryInUse()
	for _, id := range append(ids, "unknown") {
		check(t, doctor.PublishMsg(&nats.Msg{Subject: "$SLUICE.GET." + id, Reply: "answers", Header: nats.Header{"Sluice-Timeout": {"5m"}}}))
	}
	// Gets are looked up in turn, so the others are waiting when the last is answered.
	if first := answer(); first.Header.Get("Nats-Service-Error-Code") != "404" {
		t.Fatalf("a get ended early: %v", first.Header)
	}
	cost := memoryInUse() - before
	if t.Logf("%d waiting gets cost %.1f MB", gets, float64(cost)/1e6); cost > limit {
		t.Errorf("that is over %.0f MB", limit/1e6)
	}

	for _, each := range requests {
		check(t, each.Respond([]byte("9")))
	}
	for range gets {
		if got := answer(); string(got.Data) != "9" {
			t.Fatalf("a waiting get ended with %q, %v", got.Data, got.Header)
		}
	}
}
