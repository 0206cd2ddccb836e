// Command micro runs a shop of five services on the NATS service API, each with a
// connection of its own. They know nothing of Sluice.
package main

import (
	"cmp"
	"fmt"
	"log"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
)

// tomorrow is set by TOMORROW=1, which simulates a later version of the shop: it has two more leaks, and its services
// start in the opposite order.
var tomorrow = os.Getenv("TOMORROW") == "1"

// shop holds each service's connection, and the events that the services have heard.
type shop struct {
	conn                          map[string]*nats.Conn
	registered, welcomed, dropped *nats.Subscription
}

func main() {
	log.SetFlags(0)
	s := &shop{conn: map[string]*nats.Conn{}}
	names := []string{"users", "billing", "gateway", "orders", "analytics"}
	for i, name := range names {
		// The defaults are those of "sluice up --port 4300".
		url := cmp.Or(os.Getenv(strings.ToUpper(name)+"_URL"), fmt.Sprint("nats://127.0.0.1:", 4300+i))
		s.conn[name] = must(nats.Connect(url))
	}
	if slices.Contains(os.Args[1:], "tour") {
		s.tour()
		return
	}
	if len(os.Args) == 3 && os.Args[1] == "rush" {
		s.rush(must(time.ParseDuration(os.Args[2])))
		return
	}
	starts := []func(){s.startUsers, s.startBilling, s.startOrders, s.startAnalytics}
	if tomorrow {
		slices.Reverse(starts)
	}
	for _, start := range starts {
		start()
	}
	s.flush()
	s.trade()
	s.monitor()
}

// flush returns once the bus knows of every subscription.
func (s *shop) flush() {
	for _, conn := range s.conn {
		check(conn.Flush())
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
