package main

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"
)

const tokenHeader, traceHeader = "X-Token", "traceparent"

var (
	addresses = map[int]string{1: "9 Elm Row", 2: "4 Mill Lane"}
	tokens    = map[int]string{1: "token-of-ada", 2: "token-of-ben"}
	purchases = []purchase{{1, "scarf", 2025}, {1, "cap", 2026}, {2, "belt", 2026}}
)

// purchase is something that a user bought. It also serves as a filter, in which an unset field matches everything.
type purchase struct {
	User int    `json:"user,omitempty"`
	SKU  string `json:"sku,omitempty"`
	Year int    `json:"year,omitempty"`
}

func find(filter purchase) []purchase {
	return slices.DeleteFunc(slices.Clone(purchases), func(p purchase) bool {
		return p.User != filter.User || filter.Year != 0 && p.Year != filter.Year
	})
}

type parcel struct {
	SKU     string `json:"sku,omitempty"`
	Address string `json:"address,omitempty"`
}

type session struct {
	Token string `json:"token"`
}

// loggedIn gives the handler the customer whose token came with the request.
func loggedIn(handle func(micro.Request, customer)) micro.HandlerFunc {
	return func(request micro.Request) {
		for id, token := range tokens {
			if request.Headers().Get(tokenHeader) == token {
				handle(request, customers[id])
				return
			}
		}
		check(request.Error("401", "log in first", nil))
	}
}

// onward makes a request while handling the request cause, and passes on its headers, with the token and the trace.
func (s *shop) onward(caller string, cause micro.Request, subject string, body any) *nats.Msg {
	return must(s.conn[caller].RequestMsg(&nats.Msg{Subject: subject, Header: nats.Header(cause.Headers()), Data: encode(body)}, patience))
}

func (s *shop) startTourUsers() {
	var attempts atomic.Int32
	s.serve(micro.Config{Name: "users", Metadata: map[string]string{"smtp_password": "correct-horse"}}, map[string]micro.HandlerFunc{
		"login": func(request micro.Request) {
			if token, ok := tokens[decode[customer](request.Data()).ID]; ok {
				check(request.RespondJSON(session{token}))
			} else {
				check(request.Error("400", "no such customer", encode(map[string]string{"field": "id"})))
			}
		},
		"me":   loggedIn(func(request micro.Request, who customer) { check(request.RespondJSON(who)) }),
		"card": loggedIn(func(request micro.Request, who customer) { check(request.RespondJSON(customer{Card: who.Card})) }),
		"address": loggedIn(func(request micro.Request, who customer) {
			check(request.RespondJSON(parcel{Address: addresses[who.ID]}))
		}),
		"erase": loggedIn(func(request micro.Request, who customer) {
			note("users", "erased", who.ID)
			check(request.Respond(nil))
		}),
		"flaky": func(request micro.Request) {
			if attempts.Add(1) < 3 {
				check(request.Error("503", "busy", nil, micro.WithHeaders(micro.Headers{"Retry-After": {"0"}})))
			} else {
				check(request.RespondJSON(map[string]int32{"attempts": attempts.Load()}))
			}
		},
		"slow": func(micro.Request) {},
		"export": func(request micro.Request) {
			for _, id := range []int{1, 2} {
				check(request.RespondJSON(customer{ID: id, Email: customers[id].Email}))
			}
			check(request.Respond(nil)) // An empty reply ends the stream.
		},
		"count": func(request micro.Request) {
			if found, err := s.conn["users"].Request("orders.find", request.Data(), 3*time.Second); err != nil {
				check(request.Error("502", "orders did not answer", nil))
			} else {
				check(request.RespondJSON(map[string]int{"orders": len(decode[[]purchase](found.Data))}))
			}
		},
	})
}

func (s *shop) startTourBilling() {
	s.serve(micro.Config{Name: "billing"}, map[string]micro.HandlerFunc{
		"ship": func(request micro.Request) {
			if card := decode[customer](s.onward("billing", request, "users.card", nil).Data).Card; card == declinedCard {
				check(request.Error("402", fmt.Sprintf("card %s was declined", card), nil))
				return
			}
			sent := decode[parcel](request.Data())
			note("billing", "parcel", sent)
			trace := nats.Header{traceHeader: {request.Headers().Get(traceHeader)}}
			check(s.conn["billing"].PublishMsg(&nats.Msg{Subject: "order.shipped", Header: trace, Data: encode(parcel{SKU: sent.SKU})}))
			check(request.RespondJSON(map[string]bool{"shipped": true}))
		},
	})
}

func (s *shop) startTourOrders() {
	cache := map[string][]purchase{} // An endpoint handles one request at a time.
	s.serve(micro.Config{Name: "orders"}, map[string]micro.HandlerFunc{
		"place": func(request micro.Request) {
			wanted := decode[parcel](request.Data())
			wanted.Address = decode[parcel](s.onward("orders", request, "users.address", nil).Data).Address // orders only hands it on
			shipped := s.onward("orders", request, "billing.ship", wanted)
			check(request.Respond(shipped.Data, micro.WithHeaders(micro.Headers(shipped.Header))))
		},
		"mine": func(request micro.Request) {
			token := request.Headers().Get(tokenHeader)
			_, isCached := cache[token]
			if !isCached {
				cache[token] = find(purchase{User: decode[customer](s.onward("orders", request, "users.me", nil).Data).ID})
			}
			check(request.RespondJSON(map[string]any{"cached": isCached, "orders": cache[token]}))
		},
		"find": func(request micro.Request) { check(request.RespondJSON(find(decode[purchase](request.Data())))) },
	})
}
