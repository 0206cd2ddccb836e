package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

// ownStoreAt is storeAt on the kind of connection that a sidecar has, as the user u.
func ownStoreAt(t *testing.T, url string, options Options) *Store {
	t.Helper()
	dialer, err := bus.NewDialer(bus.Options{URLs: []string{url}, User: "u", Password: "p"})
	if err != nil {
		t.Fatal(err)
	}
	conn, err := dialer.Client("futures")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	s := New(conn, keysOf(t, testKey), options)
	t.Cleanup(s.Close)
	return s
}

func account(limits, permissions string) string {
	return fmt.Sprintf("jetstream {store_dir: STORE}\naccounts {A: {jetstream: {%s}, users: [{user: u, password: p, permissions: {%s}}]}}", limits, permissions)
}

// failsForGood checks that err is no outage that was waited out, and that only its cause has the fix.
func failsForGood(t *testing.T, err error, fix string) {
	t.Helper()
	if !errors.Is(err, ErrUnavailable) || worthRetrying(err, false) || strings.Contains(err.Error(), fix) || !strings.Contains(fmt.Sprint(errors.Unwrap(err)), fix) {
		t.Fatalf("got %v (%v), want a lasting error whose cause says %q", err, errors.Unwrap(err), fix)
	}
}

func TestALastingRefusalFailsAtOnceAndEndsWithItsCause(t *testing.T) {
	for name, c := range map[string]struct {
		limits, permissions string
		options             Options
		fix                 string
	}{
		"size required": {"max_bytes_required: true", "", Options{MaxBytes: -1}, "give --futures-max-bytes a size"},
		"stream size":   {"disk_max_stream_bytes: 1MB", "", Options{}, "lower --futures-max-bytes"},
		"account size":  {"max_file: 1MB", "", Options{}, "lower --futures-max-bytes"},
		"find":          {"", `publish: {deny: "$JS.API.STREAM.INFO.*"}`, Options{}, `add "$JS.API.STREAM.INFO.KV_SLUICE_FUTURES"`},
		"create":        {"", `publish: {deny: "$JS.API.STREAM.CREATE.*"}`, Options{}, `add "$JS.API.STREAM.CREATE.KV_SLUICE_FUTURES"`},
		"write":         {"", `publish: {deny: "$KV.>"}`, Options{}, `add "$KV.SLUICE_FUTURES.>"`},
		"read":          {"", `publish: {deny: "$JS.API.DIRECT.>"}`, Options{}, `add "$JS.API.DIRECT.GET.KV_SLUICE_FUTURES.>"`},
		"hear":          {"", `subscribe: {deny: "_SLUICE.>"}`, Options{}, `add "_SLUICE.>"`},
	} {
		t.Run(name, func(t *testing.T) {
			server := testbus.StartConf(t, account(c.limits, c.permissions))
			s := ownStoreAt(t, server.ClientURL(), c.options)
			id, err := s.Keep(t.Context(), result)
			if err == nil {
				err = await(s, id, 0).end(t).err
			}
			failsForGood(t, err, c.fix)
			failsForGood(t, s.Ready(), c.fix)

			server.Reconfigure(account("", ""))
			testbus.Eventually(t, "the store is ready without being used", func() bool { return s.Ready() == nil })
			await(s, keep(t, s, result), 0).gives(t, result)
		})
	}
}

// lines is a log.
type lines chan string

func (l lines) Write(p []byte) (int, error) {
	l <- string(p)
	return len(p), nil
}

func (l lines) says(t *testing.T, want string) {
	t.Helper()
	select {
	case got := <-l:
		if !strings.Contains(got, want) {
			t.Fatalf("the log says %s, want %q", got, want)
		}
	case <-time.After(testbus.Patience):
		t.Fatalf("the log does not say %q", want)
	}
}

func TestAWaitDoesWithoutAWatchThatCannotStart(t *testing.T) {
	for fix, conf := range map[string]string{
		"$JS.API.CONSUMER.CREATE.KV_SLUICE_FUTURES.>": account("", `publish: {deny: "$JS.API.CONSUMER.>"}`),
		"raise max_consumers":                         account("max_consumers: 1", ""),
	} {
		log, url := make(lines, 8), testbus.StartConf(t, conf).ClientURL()
		other, s := ownStoreAt(t, url, Options{}), ownStoreAt(t, url, Options{Log: slog.New(slog.NewTextHandler(log, nil))})
		ticket := begin(t, s, time.Hour)
		if strings.Contains(fix, "max_consumers") {
			await(other, ticket.ID, 0)
			untilWatched(t, other)
		}
		waiting := await(s, ticket.ID, 0)
		log.says(t, fix)
		resolve(t, other, ticket, result)
		waiting.gives(t, result)
	}
}

func TestAWaitOutlivesAWatchThatHasGoneDeaf(t *testing.T) {
	s := storeAt(t, testbus.Start(t).ClientURL(), Options{})
	s.waits.watching = true // so none is started
	ticket := begin(t, s, time.Hour)
	waiting := await(s, ticket.ID, 0)
	testbus.Eventually(t, "it has been read once", func() bool {
		s.waits.mu.Lock()
		defer s.waits.mu.Unlock()
		return s.waits.futures[ticket.ID].begun
	})
	resolve(t, s, ticket, result)
	waiting.gives(t, result)
}

func TestAReplyWaitsForRotatedCredentials(t *testing.T) {
	log, server := make(lines, 8), testbus.StartConf(t, account("", ""))
	s := ownStoreAt(t, server.ClientURL(), Options{Log: slog.New(slog.NewTextHandler(log, nil))})
	ticket := begin(t, s, time.Hour)
	server.Reconfigure(strings.Replace(account("", ""), "password: p", "password: other", 1))
	resolved := make(chan error, 1)
	go func() { resolved <- s.Resolve(t.Context(), ticket, result) }()
	log.says(t, "refused the sidecar's credentials")
	server.Reconfigure(account("", ""))
	if err := <-resolved; err != nil {
		t.Fatal(err)
	}
	await(s, ticket.ID, 0).gives(t, result)
}

func TestSidecarsInTwoDomainsShareTheBucketOfOne(t *testing.T) {
	port := testbus.FreePort(t)
	hub := testbus.StartConf(t, fmt.Sprintf("server_name: hub\njetstream {store_dir: STORE, domain: hub}\nleafnodes {listen: \"127.0.0.1:%d\"}", port))
	leaf := testbus.StartConf(t, fmt.Sprintf("server_name: leaf\njetstream {store_dir: STORE, domain: leaf}\nleafnodes {remotes: [{url: \"nats://127.0.0.1:%d\"}]}", port))
	conn := testbus.Connect(t, leaf.ClientURL())
	testbus.Eventually(t, "the leaf reaches the hub", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := conn.RequestMsgWithContext(ctx, nats.NewMsg("$JS.hub.API.INFO"))
		return err == nil
	})
	caller, callee := ownStoreAt(t, hub.ClientURL(), Options{Domain: "hub"}), ownStoreAt(t, leaf.ClientURL(), Options{Domain: "hub"})
	ticket := begin(t, caller, 0)
	waiting := await(callee, ticket.ID, 0)
	untilWatched(t, caller)

	failsForGood(t, ownStoreAt(t, leaf.ClientURL(), Options{}).Resolve(t.Context(), ticket, result), "the same --futures-domain")
	_, err := ownStoreAt(t, leaf.ClientURL(), Options{Domain: "hbu"}).Keep(t.Context(), result)
	failsForGood(t, err, "check --futures-domain")

	resolve(t, callee, ticket, result)
	waiting.gives(t, result)
	await(caller, ticket.ID, 0).gives(t, result)
	if err := callee.Resolve(t.Context(), ticket, result); !errors.Is(err, ErrResolved) {
		t.Fatalf("a second completion gave %v", err)
	}
}
