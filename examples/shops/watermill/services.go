package main

import (
	"fmt"

	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/ThreeDotsLabs/watermill/message/router/middleware"

	"github.com/sluice/sluice/examples/shops/watermill/shoppb"
)

const declinedCard = "4000000000000002"

var customers = map[int32]struct{ name, email, card, note string }{
	1: {"Ada", "ada@example.com", "4111111111111111", "Leave at the door"},
	2: {"Ben", "ben@example.com", declinedCard, "Ask ben.home@example.com first"},
}

// shop is the services, and what those at the pipeline's ends have received.
type shop struct {
	users, billing, gateway, orders, analytics *service

	profiles, stats, paid, due, poisoned chan *message.Message
}

// route lays the pipeline:
//
//	gateway -> order_placed -> users -> payment_due -> billing -> order_paid -> orders
//	                             |           |            '-> poisoned -> analytics
//	                             |           '-> analytics
//	                             '-> customer_changed, customer_stats -> gateway
func (s *shop) route() {
	s.users.AddHandler("enrich", "order_placed", s.users.subscriber, "payment_due", s.users.publisher, enrich)
	s.billing.AddMiddleware(must(middleware.PoisonQueue(s.billing.publisher, "poisoned"))) // LEAK: in a dead letter
	s.billing.AddHandler("charge", "payment_due", s.billing.subscriber, "order_paid", s.billing.publisher, charge)
	s.profiles, s.stats = s.gateway.collect("customer_changed"), s.gateway.collect("customer_stats")
	s.paid = s.orders.collect("order_paid")
	s.due, s.poisoned = s.analytics.collect("payment_due"), s.analytics.collect("poisoned")
}

func (s *service) collect(topic string) chan *message.Message {
	received := make(chan *message.Message, 64)
	s.AddConsumerHandler(topic, topic, s.subscriber, func(m *message.Message) error {
		received <- m
		return nil
	})
	return received
}

func enrich(placed *message.Message) ([]*message.Message, error) {
	order := decode(placed, &shoppb.Order{})
	order.Card, order.Payer = customers[order.GetUser()].card, customers[order.GetUser()].email // LEAK: analytics reads this event too
	due := encode(order)
	due.Metadata.Set("actor", "ada.login@example.com") // LEAK: in metadata
	return []*message.Message{due}, nil
}

func charge(due *message.Message) ([]*message.Message, error) {
	order := decode(due, &shoppb.Order{})
	switch order.GetCard() {
	case "":
		return nil, fmt.Errorf("user %d has no card", order.GetUser())
	case declinedCard:
		return nil, fmt.Errorf("card %s was declined", order.GetCard()) // LEAK: in an error, which the dead letter repeats
	}
	return []*message.Message{encode(&shoppb.Order{User: order.GetUser(), Cents: order.GetCents(), Paid: true})}, nil
}

// announce has users publish a customer's profile.
func (s *shop) announce(id int32) {
	found := customers[id]
	// LEAK: the e-mail address is an extra field, and Ben's note holds another.
	profile := &shoppb.Customer{Id: id, Name: found.name, Note: found.note, Email: found.email}
	if tomorrow {
		profile.Standing = "in-arrears" // LEAK: a new field, which no detector knows
		if id == 2 {
			profile.Name += " <ben.work@example.com>" // LEAK: a secret in a field that was harmless
		}
	}
	check(s.users.publisher.Publish("customer_changed", encode(profile)))
}

func (s *shop) report() {
	check(s.users.publisher.Publish("customer_stats", encode(&shoppb.Stats{Customers: 2, LastUsed: customers[1].card}))) // LEAK: in stats
}
