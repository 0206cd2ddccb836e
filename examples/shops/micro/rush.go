package main

import (
	"fmt"
	"io"
	"log"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
)

// rush has some customers place the tour's order again and again, and prints how many orders went through in a second.
// Each order is four requests and an event, and passes all five services.
func (s *shop) rush(length time.Duration) {
	const customers = 16
	notes = io.Discard
	s.startTourUsers()
	s.startTourBilling()
	s.startTourOrders()
	must(s.conn["analytics"].Subscribe("order.*", func(*nats.Msg) {}))
	s.flush()
	ada, start := s.logIn(1), time.Now()
	var placed atomic.Int64
	var placing sync.WaitGroup
	for range customers {
		placing.Go(func() {
			for ; time.Since(start) < length; placed.Add(1) {
				if got := s.call("orders.place", ada, parcel{SKU: "hat"}); string(got.Body) != `{"shipped":true}` {
					log.Fatalf("an order gave %s", encode(got))
				}
			}
		})
	}
	placing.Wait()
	fmt.Printf("%.0f\n", float64(placed.Load())/time.Since(start).Seconds())
}
