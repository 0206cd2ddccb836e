package main

import (
	"encoding/json"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"
)

type customer struct {
	ID       int    `json:"id"`
	Name     string `json:"name,omitempty"`
	Note     string `json:"note,omitempty"`
	Plan     string `json:"plan,omitempty"`
	Email    string `json:"email,omitempty"`
	Card     string `json:"card,omitempty"`
	Standing string `json:"standing,omitempty"`
}

type order struct {
	User  int    `json:"user,omitempty"`
	Cents int    `json:"cents"`
	Paid  bool   `json:"paid,omitempty"`
	Payer string `json:"payer,omitempty"`
}

const declinedCard = "4000000000000002"

var (
	customers = map[int]customer{
		1: {ID: 1, Name: "Ada", Email: "ada@example.com", Card: "4111111111111111", Note: "Leave at the door"},
		2: {ID: 2, Name: "Ben", Email: "ben@example.com", Card: declinedCard, Note: "Ask ben.home@example.com first"},
	}
	newcomer = customer{ID: 3, Plan: "free", Email: "cy@example.com"}
)

func (s *shop) serve(config micro.Config, endpoints map[string]micro.HandlerFunc) {
	config.Version = "1.0.0"
	group := must(micro.AddService(s.conn[config.Name], config)).AddGroup(config.Name)
	for name, handle := range endpoints {
		check(group.AddEndpoint(name, handle))
	}
}

func (s *shop) startUsers() {
	s.serve(micro.Config{
		Name:         "users",
		Metadata:     map[string]string{"smtp_password": "correct-horse"},                                    // LEAK: in metadata
		StatsHandler: func(*micro.Endpoint) any { return map[string]string{"last_used": customers[1].Card} }, // LEAK: in stats
	}, map[string]micro.HandlerFunc{
		"profile": func(request micro.Request) {
			found := customers[decode[customer](request.Data()).ID]
			found.Card = "" // LEAK: the e-mail address stays, and Ben's note holds another
			if tomorrow {
				found.Standing = "in-arrears" // LEAK: a new field, which no detector knows
				if found.ID == 2 {
					found.Name += " <ben.work@example.com>" // LEAK: a secret in a field that was harmless
				}
			}
			check(request.RespondJSON(found, micro.WithHeaders(micro.Headers{"Actor": {"ada.login@example.com"}}))) // LEAK: in a header
		},
		"card": func(request micro.Request) {
			check(request.RespondJSON(customers[decode[customer](request.Data()).ID]))
		},
		"register": func(request micro.Request) {
			check(s.conn["users"].Publish("user.registered", encode(newcomer))) // LEAK: in an event
			check(request.RespondJSON(customer{ID: newcomer.ID}))
		},
	})
}

func (s *shop) startBilling() {
	s.welcomed = must(s.conn["billing"].QueueSubscribeSync("user.registered", "billing"))
	s.serve(micro.Config{Name: "billing"}, map[string]micro.HandlerFunc{
		"charge": func(request micro.Request) {
			due := decode[order](request.Data())
			payer := decode[customer](s.ask("billing", "users.card", customer{ID: due.User}).Data)
			if payer.Card != declinedCard {
				check(request.RespondJSON(order{Paid: true, Cents: due.Cents}))
				return
			}
			due.Payer = payer.Email
			check(s.conn["billing"].Publish("charge.failed", encode(due)))       // LEAK: in a dead letter
			check(request.Error("402", "card "+payer.Card+" was declined", nil)) // LEAK: in an error, and so in last_error
		},
	})
}

func (s *shop) startOrders() {
	s.serve(micro.Config{Name: "orders"}, map[string]micro.HandlerFunc{
		"place": func(request micro.Request) {
			charged := s.ask("orders", "billing.charge", decode[order](request.Data()))
			check(request.Respond(charged.Data, micro.WithHeaders(micro.Headers(charged.Header))))
		},
	})
}

func (s *shop) startAnalytics() {
	s.registered = must(s.conn["analytics"].QueueSubscribeSync("user.registered", "analytics"))
	s.dropped = must(s.conn["analytics"].QueueSubscribeSync("charge.failed", "analytics"))
}

func (s *shop) ask(caller, subject string, request any) *nats.Msg {
	return must(s.conn[caller].Request(subject, encode(request), patience))
}

func encode(value any) []byte { return must(json.Marshal(value)) }

func decode[T any](data []byte) (value T) {
	check(json.Unmarshal(data, &value))
	return value
}
