// Package admin serves a sidecar's admin port: health, metrics, the stream
// behind "sluice tap" and the live page. The wrapped service can reach that
// port, so all that shows single flows needs a token.
package admin

import (
	"fmt"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/sluice/sluice/internal/audit"
)

// maxScrapes bounds the work that an unauthenticated caller can cause.
const maxScrapes = 8

// Options says what an admin port serves. Every field may be left out.
type Options struct {
	// Ready returns why traffic cannot be served now. Anyone may read its text.
	Ready func() error
	// Metrics is served at /metrics. The page draws its edges from sluice_flows_total in it.
	Metrics prometheus.Gatherer
	// Feed supplies the tap and the page's latest blocks.
	Feed *audit.Feed
	// Token guards the tap and the page, which are off without it.
	Token string
	// MetricsToken guards /metrics, which is open without it.
	MetricsToken string
	// Services returns the page's services as they are now.
	Services func() []ServiceState
	// Page serves the live page at "/". Its history starts with the call to Handler.
	Page bool
}

// ServiceState is how the page shows one service.
type ServiceState struct {
	Name      string `json:"name"`
	Clearance string `json:"clearance"`
	// Mark is the high-water mark.
	Mark string `json:"mark"`
	// Rank is the place of the clearance's level among Levels levels, from 0.
	Rank      int    `json:"rank"`
	Levels    int    `json:"levels"`
	Labelling string `json:"labelling"`
	// Mode is "enforce" or "audit".
	Mode string `json:"mode"`
}

// Handler returns the admin port's routes.
func Handler(options Options) http.Handler {
	if options.Feed == nil {
		options.Feed = &audit.Feed{}
	}
	if options.Metrics == nil {
		options.Metrics = prometheus.NewRegistry()
	}
	routes := http.NewServeMux()
	routes.Handle("GET /healthz", probe(nil))
	routes.Handle("GET /readyz", probe(options.Ready))

	metrics := promhttp.HandlerFor(options.Metrics, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
	if options.MetricsToken != "" {
		metrics = guard(options.MetricsToken, metrics)
	}
	routes.Handle("GET /metrics", metrics)
	routes.Handle("GET "+tapPath, guard(options.Token, newTap(options.Feed)))

	switch {
	case !options.Page:
		routes.HandleFunc("GET /{$}", index)
	case options.Token == "":
		routes.HandleFunc("GET /{$}", turnedOff)
	default:
		routes.Handle("GET /{$}", newPage())
		routes.Handle("GET /state", guard(options.Token, newOverview(options)))
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("Referrer-Policy", "no-referrer")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		routes.ServeHTTP(w, r)
	})
}

func probe(check func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if check != nil {
			if err := check(); err != nil {
				http.Error(w, "not ready: "+err.Error(), http.StatusServiceUnavailable)
				return
			}
		}
		fmt.Fprintln(w, "ok")
	}
}

func index(w http.ResponseWriter, _ *http.Request) {
	fmt.Fprintln(w, "This is a Sluice admin port: /healthz, /readyz, /metrics, and /tap for 'sluice tap'.")
}
