package sidecar_test

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

// A client stands in for JetStream here, so that look-ups can fail while pulls work.
func TestStreamsFailClosedWhenLookUpsFail(t *testing.T) {
	t.Parallel()
	b := newBedOn(t, withOptions(t, func(o *server.Options) { o.JetStream = false }), storingYAML+"api_prefixes: [mock]")
	api, kiosk := b.connect(""), connectJS(t, b.urlOf("kiosk"), "mock")
	var failing atomic.Bool
	var asked, failed atomic.Int32
	of(api.Subscribe("mock.*.INFO.>", func(m *nats.Msg) {
		switch {
		case asked.Add(1) == 1: // ignored, as during an election
		case failing.Load():
			failed.Add(1)
			_ = m.Respond([]byte(`{"error":{"code":503,"err_code":10008,"description":"unavailable"}}`))
		default:
			_ = m.Respond([]byte(`{"config":{"name":"S","subjects":["news.>"]}}`))
		}
	}))(t)
	var forwarded atomic.Int32
	of(api.Subscribe("mock.*.*.*.>", func(m *nats.Msg) {
		if !strings.Contains(m.Subject, ".INFO.") {
			forwarded.Add(1)
			_ = m.Respond([]byte("no pull is answered like this"))
		}
	}))(t)
	api.flush()
	pull := func() {
		t.Helper()
		before := forwarded.Load()
		kiosk.pull("S", "known")
		testbus.Eventually(t, "the pull is forwarded", func() bool { return forwarded.Load() > before })
	}

	pull()
	failing.Store(true)
	testbus.Eventually(t, "pulls go on through two rounds of failed look-ups", func() bool {
		pull()
		return failed.Load() >= 4
	})
	before := forwarded.Load()
	contains(t, render(kiosk.pull("S", "unknown").next()), "Status:[409]", "Leadership Change")
	contains(t, kiosk.api("STREAM.MSG.GET.OTHER", `{"seq":1}`), `"err_code":10008`)
	contains(t, kiosk.api("STREAM.MSG.DELETE.S", `{"seq":1}`), `"err_code":10008`)
	pull()
	equal(t, "requests forwarded", forwarded.Load(), before+1)
}
