// Package figure runs the whole clinic in one process and compares what happens
// with the paper's figure. It is what "sluice demo" shows.
package figure

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/sluice/sluice/examples/clinic"
	"github.com/sluice/sluice/internal/audit"
)

// Clinic is all the services, running.
type Clinic struct {
	members map[string]*clinic.Member

	mu      sync.Mutex
	heard   map[string]string
	records []audit.Record
}

// Start connects each service to the URL of its sidecar.
func Start(ctx context.Context, url func(service string) string) (*Clinic, error) {
	c := &Clinic{members: map[string]*clinic.Member{}, heard: map[string]string{}}
	for _, name := range clinic.Names() {
		member, err := clinic.Join(ctx, name, url(name), func(result string) {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.heard[name] = result
		})
		if err != nil {
			c.Close()
			return nil, err
		}
		c.members[name] = member
	}
	return c, nil
}

// Run takes the clinic through a visit with a high result and one with a low
// result. The flows are those that the sidecars report to feed meanwhile.
func (c *Clinic) Run(ctx context.Context, feed *audit.Feed) Report {
	defer feed.Listen(audit.Everything, func(record audit.Record) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.records = append(c.records, record)
	})()
	report := Report{Differences: []string{}}
	for _, expected := range expectations {
		visit, err := c.visit(ctx, expected)
		if err != nil {
			report.Differences = append(report.Differences, fmt.Sprintf("%s: %v", expected.title, err))
		}
		report.Visits = append(report.Visits, visit)
		report.Differences = append(report.Differences, expected.compare(visit)...)
	}
	report.Matches = len(report.Differences) == 0
	return report
}

// visit runs one visit. It returns what happened even if the visit failed part of the way through.
func (c *Clinic) visit(ctx context.Context, expected expectation) (Visit, error) {
	seen, err := c.members["service"].Produce(ctx, expected.patient)
	read := err == nil && !seen.Denied
	// The Proxy signalled before it called produce, so the bus has all signals by now.
	for _, member := range c.members {
		if err == nil {
			err = member.Settle(ctx)
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	visit := Visit{expected.title, expected.patient, seen.Future.String(), flowsOf(c.records), c.heard}
	c.records, c.heard = nil, map[string]string{}
	if read {
		visit.Learned["service"] = seen.Result
	}
	arrange(visit.Flows, expected.flows)
	return visit, err
}

// Cycle keeps patients coming until ctx ends.
func (c *Clinic) Cycle(ctx context.Context, pause time.Duration, report func(clinic.Visit, error)) {
	c.members["service"].Cycle(ctx, pause, report)
}

// Close disconnects the services.
func (c *Clinic) Close() {
	for _, member := range c.members {
		member.Close()
	}
}
