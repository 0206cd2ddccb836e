package futures

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice/sluice/sidecar/internal/doortest"
	"github.com/sluice/sluice/sidecar/internal/report"
)

func valueOf(t *testing.T, counter prometheus.Counter) float64 {
	t.Helper()
	registry := prometheus.NewRegistry()
	registry.MustRegister(counter)
	families, err := registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	return families[0].GetMetric()[0].GetCounter().GetValue()
}

func TestAParkedGetThatNobodyComesBackForIsCountedAsTimedOut(t *testing.T) {
	reporter := doortest.New(t, "services: {kiosk: {clearance: low}}", "kiosk").Reporter
	synctest.Test(t, func(t *testing.T) {
		const outage = time.Minute
		start := time.Now()
		futures := New(t.Context(), Options{
			Reporter: reporter, MaxWaiting: 1,
			Listener: func([]byte) *Conn { return nil }, BusIsUp: func() bool { return time.Since(start) > outage },
		})
		expect := func(outcome string, want float64) {
			t.Helper()
			synctest.Wait()
			if got := valueOf(t, reporter.Futures.WithLabelValues(outcome)); got != want {
				t.Fatalf("after %v, %v gets ended as %s, want %v", time.Since(start), got, outcome, want)
			}
		}
		futures.park(getRequest{id: "first", reply: "_INBOX.1"})
		time.Sleep(outage + parkFor - parkCheck)
		expect(report.FutureTimeout, 0)
		futures.park(getRequest{id: "no room", reply: "_INBOX.2"})
		expect(report.FutureUnavailable, 1)

		time.Sleep(parkCheck)
		expect(report.FutureTimeout, 1)
		futures.park(getRequest{id: "in its place", reply: "_INBOX.3"})
		expect(report.FutureUnavailable, 1)
	})
}
