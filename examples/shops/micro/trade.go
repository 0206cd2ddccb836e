package main

import (
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"
)

const patience = 30 * time.Second

// show prints what a service received, and ends the program unless that is what it needs.
func show(who, what string, received []byte, isRight bool) {
	fmt.Printf("%-10s%-11s%s\n", who, what, received)
	if !isRight {
		log.Fatalf("%s lacks something in this %s", who, what)
	}
}

// trade makes each legal request through the gateway.
func (s *shop) trade() {
	data := s.ask("gateway", "users.profile", customer{ID: 1}).Data
	ada := decode[customer](data)
	show("gateway", "profile", data, ada.ID == 1 && ada.Name == "Ada" && ada.Note == "Leave at the door")
	data = s.ask("gateway", "users.profile", customer{ID: 2}).Data
	show("gateway", "profile", data, decode[customer](data).ID == 2)

	data = s.ask("gateway", "orders.place", order{User: 1, Cents: 1250}).Data
	show("gateway", "order", data, decode[order](data) == order{Paid: true, Cents: 1250})
	refusal := s.ask("gateway", "orders.place", order{User: 2, Cents: 990}).Header
	code, text := refusal.Get(micro.ErrorCodeHeader), refusal.Get(micro.ErrorHeader)
	show("gateway", "error", []byte(code+" "+text), code == "402" && text != "")
	data = must(s.dropped.NextMsg(patience)).Data
	show("analytics", "failed", data, decode[order](data).User == 2 && decode[order](data).Cents == 990)

	s.ask("gateway", "users.register", nil)
	data = must(s.registered.NextMsg(patience)).Data
	show("analytics", "registered", data, decode[customer](data).ID == 3 && decode[customer](data).Plan == "free")
	data = must(s.welcomed.NextMsg(patience)).Data
	show("billing", "registered", data, decode[customer](data) == newcomer)
}

// monitor has the gateway find the services and read their state, as "nats micro" does.
func (s *shop) monitor() {
	inbox := must(s.conn["gateway"].SubscribeSync(nats.NewInbox()))
	check(s.conn["gateway"].PublishRequest("$SRV.PING", inbox.Subject, nil))
	ids := map[string]string{}
	var names []string
	for range 3 {
		ping := decode[micro.Ping](must(inbox.NextMsg(patience)).Data)
		ids[ping.Name], names = ping.ID, append(names, ping.Name)
	}
	slices.Sort(names)
	show("gateway", "ping", encode(names), slices.Equal(names, []string{"billing", "orders", "users"}))

	info := decode[micro.Info](s.ask("gateway", "$SRV.INFO.users", nil).Data)
	isProfile := func(endpoint micro.EndpointInfo) bool { return endpoint.Subject == "users.profile" }
	show("gateway", "metadata", encode(info.Metadata), info.Version == "1.0.0" && slices.ContainsFunc(info.Endpoints, isProfile))

	users := decode[micro.Stats](s.ask("gateway", "$SRV.STATS.users", nil).Data)
	show("gateway", "stats", encode(users.Endpoints[0].Data), len(users.Endpoints) == 3 && !users.Started.IsZero())
	charge := decode[micro.Stats](s.ask("gateway", "$SRV.STATS.billing."+ids["billing"], nil).Data).Endpoints[0]
	show("gateway", "last_error", []byte(charge.LastError), charge.NumRequests == 2 && charge.NumErrors == 1)
}
