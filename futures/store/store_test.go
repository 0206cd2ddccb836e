package store

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

var (
	testKey = GenerateKey()
	result  = Value{
		Label: "high+phi", From: "laboratory", Subject: "lab.detect",
		Header: []byte("Content-Type: text/plain\r\n"), Payload: []byte("the test is positive"),
	}
)

func keysOf(t testing.TB, lines ...string) *Keys {
	t.Helper()
	keys, err := ParseKeys([]byte(strings.Join(lines, "\n")))
	if err != nil {
		t.Fatal(err)
	}
	return keys
}

// storeAt stands for one sidecar: a store with a connection of its own.
func storeAt(t testing.TB, url string, options Options) *Store {
	t.Helper()
	conn := testbus.Connect(t, url, nats.MaxReconnects(-1), nats.ReconnectWait(10*time.Millisecond))
	s := New(conn, keysOf(t, testKey), options)
	t.Cleanup(s.Close)
	return s
}

func rawBucket(t testing.TB, s *Store) jetstream.KeyValue {
	t.Helper()
	js, err := jetstream.New(s.bucket.conn)
	if err != nil {
		t.Fatal(err)
	}
	kv, err := js.KeyValue(t.Context(), subject.FuturesBucket)
	if err != nil {
		t.Fatal(err)
	}
	return kv
}

func begin(t testing.TB, s *Store, timeout time.Duration) Ticket {
	t.Helper()
	id, encrypted, err := s.Begin(t.Context(), Call{Subject: "lab.detect", Context: "mid", Timeout: timeout})
	if err != nil {
		t.Fatal(err)
	}
	ticket, err := s.Open(encrypted)
	if err != nil || ticket.ID != id || ticket.Context != "mid" {
		t.Fatalf("the ticket of %s opens as %+v, %v", id, ticket, err)
	}
	return ticket
}

func keep(t testing.TB, s *Store, value Value) string {
	t.Helper()
	id, err := s.Keep(t.Context(), value)
	if err != nil {
		t.Fatal(err)
	}
	return id
}

func resolve(t testing.TB, s *Store, ticket Ticket, value Value) {
	t.Helper()
	if err := s.Resolve(t.Context(), ticket, value); err != nil {
		t.Fatal(err, errors.Unwrap(err))
	}
}

type outcome struct {
	value Value
	err   error
}

type wait chan outcome

func await(s *Store, id string, timeout time.Duration) wait {
	ended := make(wait, 2)
	s.Await(id, timeout, func(value Value, err error) { ended <- outcome{value, err} })
	return ended
}

func (w wait) end(t testing.TB) outcome {
	t.Helper()
	select {
	case got := <-w:
		return got
	case <-time.After(testbus.Patience):
		t.Fatal("the wait did not end")
		return outcome{}
	}
}

func (w wait) gives(t testing.TB, want Value) {
	t.Helper()
	if got := w.end(t); got.err != nil || !reflect.DeepEqual(got.value, want) {
		t.Fatalf("got %.300s, %v; want %.300s", fmt.Sprint(got.value), got.err, fmt.Sprint(want))
	}
}

func (w wait) fails(t testing.TB, want error) {
	t.Helper()
	if got := w.end(t); !errors.Is(got.err, want) || !reflect.DeepEqual(got.value, Value{}) {
		t.Fatalf("got %+v, %v; want only the error %q", got.value, got.err, want)
	}
}

// untilWatched waits until only the watch can tell s of a value.
func untilWatched(t testing.TB, s *Store) {
	t.Helper()
	kv := rawBucket(t, s)
	testbus.Eventually(t, "the watch runs and no read does", func() bool {
		status, err := kv.Status(t.Context())
		s.waits.mu.Lock()
		defer s.waits.mu.Unlock()
		return err == nil && status.(*jetstream.KeyValueBucketStatus).StreamInfo().State.Consumers > 0 && s.waits.readers == 0
	})
}

func TestFutureIsWrittenOnceAndReadManyTimes(t *testing.T) {
	url := testbus.Start(t).ClientURL()
	caller, callee, reader := storeAt(t, url, Options{}), storeAt(t, url, Options{}), storeAt(t, url, Options{})
	ticket := begin(t, caller, 0)
	caller.Close()
	first, second := await(reader, ticket.ID, 0), await(reader, ticket.ID, 0)
	untilWatched(t, reader)

	resolve(t, callee, ticket, result)
	if err := callee.Resolve(t.Context(), ticket, Value{Label: "low"}); !errors.Is(err, ErrResolved) {
		t.Fatalf("a second completion gave %v", err)
	}
	first.gives(t, result)
	second.gives(t, result)
	await(callee, ticket.ID, 0).gives(t, result)
}

func TestKeptValuesAndFailures(t *testing.T) {
	s := storeAt(t, testbus.Start(t).ClientURL(), Options{})
	for _, value := range []Value{result, {}, {Label: "low", Subject: "a", Code: 403, Rule: "destination"}} {
		await(s, keep(t, s, value), 0).gives(t, value)
	}
}

func TestUnansweredFutureTimesOutForEveryone(t *testing.T) {
	url := testbus.Start(t).ClientURL()
	a, b := storeAt(t, url, Options{}), storeAt(t, url, Options{})
	ticket := begin(t, a, 50*time.Millisecond)
	timedOut := Value{Label: "mid", Subject: "lab.detect", Code: 408}
	first, second := await(a, ticket.ID, 0), await(b, ticket.ID, 0)
	first.gives(t, timedOut)
	second.gives(t, timedOut)

	slowClock := ticket
	slowClock.Deadline = time.Now().Add(time.Hour)
	for _, late := range []Ticket{ticket, slowClock} {
		if err := b.Resolve(t.Context(), late, result); !errors.Is(err, ErrResolved) {
			t.Fatalf("a late completion gave %v", err)
		}
	}
	await(a, ticket.ID, 0).gives(t, timedOut)
}

func TestEndingOneWaitLeavesTheFutureAndOtherWaits(t *testing.T) {
	s := storeAt(t, testbus.Start(t).ClientURL(), Options{})
	ticket := begin(t, s, 0)
	patient := await(s, ticket.ID, 0)
	s.Await(ticket.ID, 0, func(Value, error) { t.Error("a cancelled wait was answered") })()
	await(s, ticket.ID, time.Millisecond).fails(t, ErrWaitTimeout)
	resolve(t, s, ticket, result)
	patient.gives(t, result)
}

func TestUnknownIDs(t *testing.T) {
	s := storeAt(t, testbus.Start(t).ClientURL(), Options{})
	id := keep(t, s, result)
	for _, wrong := range []string{"", "*", ">", "a b", newID(), id + "a", id[:12] + "." + id[13:], strings.ToUpper(id)} {
		await(s, wrong, 0).fails(t, ErrNotFound)
	}
	await(s, id, 0).gives(t, result)
}

func TestCloseEndsWaitsAndWrites(t *testing.T) {
	s := storeAt(t, testbus.Start(t).ClientURL(), Options{})
	ticket := begin(t, s, 0)
	waiting := await(s, ticket.ID, 0)
	s.Close()
	waiting.fails(t, ErrUnavailable)
	await(s, ticket.ID, 0).fails(t, ErrUnavailable)
	if err := s.Resolve(t.Context(), ticket, result); !errors.Is(err, ErrUnavailable) {
		t.Fatalf("resolving gave %v", err)
	}
}
