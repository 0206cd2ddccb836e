package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/audit"
)

const token = "the-right-token"

func get(handler http.Handler, path, authorization string) *httptest.ResponseRecorder {
	request, response := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
	request.Header.Set("Authorization", authorization)
	handler.ServeHTTP(response, request)
	return response
}

func TestAccess(t *testing.T) {
	var (
		bare    = Options{Page: true}
		guarded = Options{Page: true, Token: token, MetricsToken: "scraper"}
		unready = Options{Ready: func() error { return errors.New("no bus") }}
	)
	for _, c := range []struct {
		options             Options
		path, authorization string
		status              int
		says                string
	}{
		{guarded, "/healthz", "", 200, "ok"},
		{guarded, "/readyz", "", 200, "ok"},
		{unready, "/healthz", "", 200, "ok"},
		{unready, "/readyz", "", 503, "no bus"},
		{bare, "/metrics", "", 200, ""},
		{guarded, "/metrics", "", 401, "token"},
		{guarded, "/metrics", "Bearer " + token, 401, "token"},
		{guarded, "/metrics", "Bearer scraper", 200, ""},
		{bare, "/tap", "Bearer ", 403, "--admin-token-file"},
		{bare, "/", "", 403, "--admin-token-file"},
		{bare, "/state", "Bearer ", 404, ""},
		{guarded, "/tap", "", 401, "token"},
		{guarded, "/tap", "Bearer scraper", 401, "token"},
		{guarded, "/tap?verdict=nope", "Bearer " + token, 400, "nope"},
		{guarded, "/tap?subject=a..b", "Bearer " + token, 400, "empty token"},
		{guarded, "/state?token=" + token, "", 401, "token"},
		{guarded, "/state", "Basic " + token, 401, "token"},
		{guarded, "/state", "Bearer " + token[1:], 401, "token"},
		{guarded, "/state", "bearer " + token, 200, `{"services":[],"flows":[],"sealed":[],"not_opened":[],"latest":[]}`},
		{Options{Token: token}, "/state", "Bearer " + token, 404, ""},
		{guarded, "/debug/pprof/", "Bearer " + token, 404, ""},
	} {
		got := get(Handler(c.options), c.path, c.authorization)
		if got.Code != c.status || !strings.Contains(got.Body.String(), c.says) {
			t.Errorf("%s with %q: %d %q, want %d %q", c.path, c.authorization, got.Code, got.Body, c.status, c.says)
		}
	}
}

func TestPageHoldsNoDataAndLoadsNothing(t *testing.T) {
	feed := &audit.Feed{}
	handler := Handler(Options{Page: true, Token: token, Feed: feed})
	feed.Send(audit.Notable, audit.Record{Subject: "sensitive", Verdict: audit.Blocked})
	page := get(handler, "/", "")
	for _, unwanted := range []string{token, "sensitive", "src=", "https://", "innerHTML"} {
		if strings.Contains(page.Body.String(), unwanted) {
			t.Errorf("the page holds %q", unwanted)
		}
	}
	if !strings.HasPrefix(page.Header().Get("Content-Security-Policy"), "default-src 'none'") ||
		page.Header().Get("Referrer-Policy") != "no-referrer" {
		t.Errorf("headers: %v", page.Header())
	}
	if feed.Wants(audit.Auditing) {
		t.Error("the page makes sidecars describe allowed flows")
	}
}

func TestLatestBlocksAreBoundedAndFolded(t *testing.T) {
	feed := &audit.Feed{}
	handler := Handler(Options{Page: true, Token: token, Feed: feed})
	for i := range 3 * maxIncidents {
		feed.Send(audit.Notable, audit.Record{Subject: fmt.Sprint("once.", i), Verdict: audit.Blocked})
		feed.Send(audit.Notable, audit.Record{Subject: "noisy", Future: fmt.Sprint(i), Verdict: audit.Blocked})
	}
	var now state
	if err := json.Unmarshal(get(handler, "/state", "Bearer "+token).Body.Bytes(), &now); err != nil {
		t.Fatal(err)
	}
	if len(now.Latest) != maxIncidents {
		t.Fatalf("%d incidents", len(now.Latest))
	}
	if first, second := now.Latest[0], now.Latest[1]; first.Count != 300 || first.Future != "299" || second.Subject != "once.299" {
		t.Errorf("the newest are %+v and %+v", first, second)
	}
}

// In audit mode each record of a message has a shape of its own.
func TestRepeatsWithShapesAreFolded(t *testing.T) {
	feed := &audit.Feed{}
	handler := Handler(Options{Page: true, Token: token, Feed: feed})
	feed.Send(audit.Notable, audit.Record{Subject: "rare", Verdict: audit.Audited})
	for range maxIncidents {
		feed.Send(audit.Notable, audit.Record{Subject: "noisy", Verdict: audit.Audited, Shape: &audit.Shape{Format: audit.BodyEmpty}})
	}
	var now state
	if err := json.Unmarshal(get(handler, "/state", "Bearer "+token).Body.Bytes(), &now); err != nil {
		t.Fatal(err)
	}
	if len(now.Latest) != 2 || now.Latest[0].Count != maxIncidents || now.Latest[1].Subject != "rare" {
		t.Errorf("%d incidents, of which the oldest is %+v", len(now.Latest), now.Latest[len(now.Latest)-1])
	}
}

func TestReadToken(t *testing.T) {
	path := filepath.Join(t.TempDir(), "token")
	if _, err := ReadToken(path); err == nil {
		t.Error("a missing file gave no error")
	}
	for content, want := range map[string]string{"s3cret\r\n": "s3cret", "": "", " \n": "", "s3cret\nsecond": "", "s3cret\xff": ""} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := ReadToken(path)
		if got != want || (err != nil) != (want == "") || err != nil && strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%q: got %q, %v", content, got, err)
		}
	}
}

func TestPageURLIsASource(t *testing.T) {
	link := PageURL(&net.TCPAddr{IP: net.IPv6unspecified, Port: 9422}, "a+b&c=#")
	source, err := ParseSource(link, "other")
	if err != nil || source.token != "a+b&c=#" || source.String() != "127.0.0.1:9422" {
		t.Errorf("%s gave %#v, %v", link, source, err)
	}
	for _, bad := range []string{"", "nats://127.0.0.1:4222#token=s3cret", "http://u:s3cret@127.0.0.1", "127.0.0.1/?token=s3cret"} {
		if _, err := ParseSource(bad, ""); err == nil || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%q gave %v", bad, err)
		}
	}
}
