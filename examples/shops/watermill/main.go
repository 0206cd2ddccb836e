// Command watermill runs a shop of five services as a JetStream pipeline with
// protobuf messages, each with a connection of its own. They know nothing of Sluice.
package main

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"os"
	"slices"
	"strings"

	"github.com/ThreeDotsLabs/watermill"
	transport "github.com/ThreeDotsLabs/watermill-nats/v2/pkg/nats"
	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/ThreeDotsLabs/watermill/message/router/middleware"
	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"
)

// tomorrow is set by TOMORROW=1, which simulates a later version of the shop: it has two more leaks, and its services
// start in the opposite order.
var tomorrow = os.Getenv("TOMORROW") == "1"

// service is a Watermill router with the publisher and subscriber that connect it to the bus.
type service struct {
	*message.Router
	publisher  message.Publisher
	subscriber message.Subscriber
}

func connect(name string, port int) *service {
	// The defaults are those of "sluice up --port 4300".
	url := cmp.Or(os.Getenv(strings.ToUpper(name)+"_URL"), fmt.Sprint("nats://127.0.0.1:", port))
	jetStream := transport.JetStreamConfig{
		AutoProvision: true, TrackMsgId: true, DurablePrefix: name,
		SubscribeOptions: []nats.SubOpt{nats.ManualAck()},
	}
	s := &service{
		Router:    must(message.NewRouter(message.RouterConfig{}, nil)),
		publisher: must(transport.NewPublisher(transport.PublisherConfig{URL: url, JetStream: jetStream}, nil)),
		subscriber: must(transport.NewSubscriber(transport.SubscriberConfig{
			URL: url, JetStream: jetStream, QueueGroupPrefix: name,
		}, nil)),
	}
	s.AddMiddleware(middleware.CorrelationID)
	return s
}

func main() {
	log.SetFlags(0)
	s := &shop{
		users: connect("users", 4300), billing: connect("billing", 4301), gateway: connect("gateway", 4302),
		orders: connect("orders", 4303), analytics: connect("analytics", 4304),
	}
	var script interface {
		route()
		trade()
	} = s
	if slices.Contains(os.Args[1:], "tour") {
		script = &tour{shop: s}
	}
	script.route()
	services := []*service{s.users, s.billing, s.gateway, s.orders, s.analytics}
	if tomorrow {
		slices.Reverse(services)
	}
	for _, service := range services {
		go func() { check(service.Run(context.Background())) }()
		<-service.Running()
	}
	script.trade()
	for _, service := range services {
		check(service.Close())
	}
}

func encode(body proto.Message) *message.Message {
	return message.NewMessage(watermill.NewUUID(), must(proto.Marshal(body)))
}

func decode[T proto.Message](received *message.Message, body T) T {
	check(proto.Unmarshal(received.Payload, body))
	return body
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
