package source

import (
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"
)

func TestFailedRequestsBackOff(t *testing.T) {
	var retryAfter atomic.Value
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if text := retryAfter.Load().(string); text != "never" {
			w.Header().Set("Date", "Mon, 07 Jan 2030 08:00:00 GMT")
			w.Header().Set("Retry-After", text)
			w.WriteHeader(http.StatusTooManyRequests)
		}
	}))
	defer server.Close()
	last := download{body: []byte("kept")}
	for _, step := range []struct {
		retryAfter string
		longest    time.Duration
	}{
		{"", 2 * time.Second}, {"1", 4 * time.Second}, {"soon", 8 * time.Second}, {"120", 2 * time.Minute}, {"-1", 32 * time.Second}, {"", time.Minute},
		{"Mon, 07 Jan 2030 08:05:00 GMT", 5 * time.Minute}, {"99999999999999999999", time.Hour}, {"", time.Minute},
	} {
		retryAfter.Store(step.retryAfter)
		before := time.Now()
		last = fetch(t.Context(), server.URL, last, Options{})
		if last.retryAt.Sub(before) < step.longest*3/4 || time.Until(last.retryAt) > step.longest || string(last.body) != "kept" || last.err == nil {
			t.Errorf("%+v: got %+v", step, last)
		}
	}
	retryAfter.Store("never")
	if last = fetch(t.Context(), server.URL, last, Options{}); last.err != nil || last.failures != 0 || !last.retryAt.IsZero() {
		t.Errorf("after a good answer: %+v", last)
	}
}

func TestCleartextURLs(t *testing.T) {
	for address, want := range map[string]bool{"http://bundles/a": true, "https://bundles/a": false, "http://127.0.0.1:80/a": false, "http://[::1]/a": false} {
		if isCleartext(address) != want {
			t.Errorf("isCleartext(%q) is not %v", address, want)
		}
	}
}
