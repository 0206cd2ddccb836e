package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

func serve(t *testing.T, address string, options Options) (*Server, Source) {
	t.Helper()
	server, err := Serve(address, Handler(options), nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Close() })
	source, err := ParseSource(server.Addr().String(), token)
	if err != nil {
		t.Fatal(err)
	}
	return server, source
}

func open(t *testing.T, source Source, filter Filter) *Stream {
	t.Helper()
	stream, err := source.Open(t.Context(), filter)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = stream.Close() })
	return stream
}

func TestTapCostsNothingWhileNobodyListens(t *testing.T) {
	feed := &audit.Feed{}
	_, source := serve(t, "127.0.0.1:0", Options{Feed: feed, Token: token})
	if feed.Wants(audit.Notable) {
		t.Error("an unused tap listens")
	}
	blocks := open(t, source, Filter{Verdicts: []string{"blocked"}})
	if !feed.Wants(audit.Notable) || feed.Wants(audit.Auditing) {
		t.Error("a tap on blocks must ask for those alone")
	}
	all := open(t, source, Filter{})
	if !feed.Wants(audit.Everything) {
		t.Error("an unfiltered tap must ask for everything")
	}
	_, _ = blocks.Close(), all.Close()
	testbus.Eventually(t, "the taps stop listening", func() bool { return !feed.Wants(audit.Notable) })
}

func TestFilters(t *testing.T) {
	records := []audit.Record{
		{Service: "lab", Action: "publish", Sender: "lab", Subject: "ward.a", Verdict: audit.Allowed},
		{Service: "lab", Action: "reply", Sender: "lab", Receiver: "kiosk", Subject: "lab.b", Verdict: audit.Blocked},
		{Service: "kiosk", Action: "subscribe", Subject: "*.c", Verdict: audit.Audited},
	}
	for _, c := range []struct {
		filter Filter
		want   []string
	}{
		{Filter{}, []string{"ward.a", "lab.b", "*.c"}},
		{Filter{Verdicts: []string{"blocked", "audited"}}, []string{"lab.b", "*.c"}},
		{Filter{Services: []string{"kiosk"}}, []string{"lab.b", "*.c"}},
		{Filter{Subjects: []string{"ward.>"}}, []string{"ward.a", "*.c"}},
		{Filter{Services: []string{"lab"}, Verdicts: []string{"allowed"}}, []string{"ward.a"}},
	} {
		feed := &audit.Feed{}
		server, source := serve(t, "127.0.0.1:0", Options{Feed: feed, Token: token})
		stream := open(t, source, c.filter)
		for _, record := range records {
			feed.Send(audit.Notable, record)
		}
		_ = server.Close()
		var got []string
		event, err := stream.Next()
		for ; err == nil; event, err = stream.Next() {
			got = append(got, event.Subject)
		}
		if !errors.Is(err, io.EOF) || !slices.Equal(got, c.want) {
			t.Errorf("%+v: got %v, %v", c.filter, got, err)
		}
	}
}

func TestSlowViewerStallsNobodyAndIsToldOfEachGap(t *testing.T) {
	feed := &audit.Feed{}
	_, source := serve(t, "127.0.0.1:0", Options{Feed: feed, Token: token})
	stream := open(t, source, Filter{})
	const sent = 500_000 // far more than the queue and the sockets hold
	for i := range sent {
		feed.Send(audit.Everything, audit.Record{Subject: strconv.Itoa(i)})
	}
	var accounted, missed uint64
	for accounted < sent {
		event, err := stream.Next()
		switch {
		case err != nil:
			t.Fatalf("after %d records: %v", accounted, err)
		case event.Gap > 0:
			accounted, missed = accounted+event.Gap, missed+event.Gap
		case event.Subject != fmt.Sprint(accounted):
			t.Fatalf("got record %s in place %d", event.Subject, accounted)
		default:
			accounted++
		}
	}
	if missed == 0 || accounted != sent {
		t.Errorf("accounted for %d, of which %d missed", accounted, missed)
	}
}

func TestViewersAreLimited(t *testing.T) {
	_, source := serve(t, "127.0.0.1:0", Options{Token: token})
	for range maxViewers {
		open(t, source, Filter{})
	}
	if _, err := source.Open(t.Context(), Filter{}); err == nil || !strings.Contains(err.Error(), "close one") {
		t.Errorf("got %v", err)
	}
}

func TestOpenRefusesWhatIsNoSidecar(t *testing.T) {
	_, sidecar := serve(t, "127.0.0.1:0", Options{Token: token})
	for _, handler := range []http.Handler{probe(nil), http.RedirectHandler(sidecar.base.String()+tapPath, http.StatusFound)} {
		other := httptest.NewServer(handler)
		defer other.Close()
		source, _ := ParseSource(other.URL, token)
		if _, err := source.Open(t.Context(), Filter{}); err == nil || !strings.Contains(err.Error(), "not as a sidecar") {
			t.Errorf("got %v", err)
		}
	}
}

func TestWatchFollowsSeveralSidecarsThroughARestart(t *testing.T) {
	first, second := &audit.Feed{}, &audit.Feed{}
	_, steady := serve(t, "127.0.0.1:0", Options{Feed: first, Token: token})
	server, restarted := serve(t, "127.0.0.1:0", Options{Feed: second, Token: token})
	ctx, cancel := context.WithTimeout(t.Context(), testbus.Patience)
	defer cancel()
	seen, ended := make(chan string, 16), make(chan error, 1)
	go func() {
		ended <- Watcher{
			Flow:   func(record audit.Record) error { seen <- record.Subject; return nil },
			Notice: func(_ Source, text string) { seen <- text },
		}.Watch(ctx, []Source{steady, restarted})
	}()
	expect := func(want string) {
		t.Helper()
		select {
		case got := <-seen:
			if !strings.Contains(got, want) {
				t.Fatalf("got %q, want %q", got, want)
			}
		case err := <-ended:
			t.Fatalf("the watch ended before %q: %v", want, err)
		}
	}
	expect("watching")
	expect("watching")
	_ = server.Close()
	expect("missed until it is back")
	first.Send(audit.Everything, audit.Record{Subject: "meanwhile"})
	expect("meanwhile")
	server, _ = serve(t, restarted.String(), Options{Feed: second, Token: token})
	expect("watching")
	second.Send(audit.Everything, audit.Record{Subject: "again"})
	expect("again")

	_ = server.Close()
	serve(t, restarted.String(), Options{Token: "a-new-token"})
	if err := <-ended; !errors.Is(err, ErrToken) {
		t.Errorf("with a changed token: %v", err)
	}
}
