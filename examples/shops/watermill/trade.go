package main

import (
	"encoding/json"
	"fmt"
	"log"
	"time"

	"github.com/ThreeDotsLabs/watermill"
	"github.com/ThreeDotsLabs/watermill/message/router/middleware"

	"github.com/sluice/sluice/examples/shops/watermill/shoppb"
)

const patience = 30 * time.Second

func next[T any](received chan T) (none T) {
	select {
	case m := <-received:
		return m
	case <-time.After(patience):
		log.Fatal("the shop is stuck: a message that it waits for has not come")
		return none
	}
}

// show prints what a service received, and ends the program unless that is what it needs.
func show(who, what string, received any, isRight bool) {
	fmt.Printf("%-10s%-11s%s\n", who, what, must(json.Marshal(received)))
	if !isRight {
		log.Fatalf("%s lacks something in this %s", who, what)
	}
}

// trade sends two orders down the pipeline, of which the second cannot be paid.
func (s *shop) trade() {
	s.announce(1)
	ada := decode(next(s.profiles), &shoppb.Customer{})
	show("gateway", "profile", ada, ada.GetId() == 1 && ada.GetName() == "Ada" && ada.GetNote() == "Leave at the door")
	s.announce(2)
	ben := decode(next(s.profiles), &shoppb.Customer{})
	show("gateway", "profile", ben, ben.GetId() == 2)

	correlation := s.place(&shoppb.Order{User: 1, Cents: 1250})
	received := next(s.paid)
	paid := decode(received, &shoppb.Order{})
	show("orders", "paid", paid, paid.GetPaid() && paid.GetCents() == 1250 && middleware.MessageCorrelationID(received) == correlation)

	s.place(&shoppb.Order{User: 2, Cents: 990})
	received = next(s.poisoned)
	failed, reason := decode(received, &shoppb.Order{}), received.Metadata.Get(middleware.ReasonForPoisonedKey)
	show("analytics", "failed", failed, failed.GetUser() == 2 && failed.GetCents() == 990 && received.UUID != "")
	show("analytics", "error", reason, reason != "" && received.Metadata.Get(middleware.PoisonedHandlerKey) == "charge")

	s.report()
	stats := decode(next(s.stats), &shoppb.Stats{})
	show("gateway", "stats", stats, stats.GetCustomers() == 2)
	if len(s.paid) > 0 {
		log.Fatal("an order was charged more than once")
	}
}

// place has the gateway place an order, and returns its correlation id.
func (s *shop) place(order *shoppb.Order) string {
	placed, correlation := encode(order), watermill.NewShortUUID()
	middleware.SetCorrelationID(correlation, placed)
	check(s.gateway.publisher.Publish("order_placed", placed))
	due := decode(next(s.due), &shoppb.Order{})
	show("analytics", "due", due, due.GetUser() == order.GetUser() && due.GetCents() == order.GetCents())
	return correlation
}
