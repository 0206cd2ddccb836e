package main

import (
	"context"
	"errors"
	"time"

	"github.com/ThreeDotsLabs/watermill/components/cqrs"
	"github.com/ThreeDotsLabs/watermill/components/requeuer"
	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/ThreeDotsLabs/watermill/message/router/middleware"
	"github.com/ThreeDotsLabs/watermill/pubsub/gochannel"

	"github.com/sluice/sluice/examples/shops/watermill/shoppb"
)

// changed is an event in the style of CQRS, which is routed by the name of its type.
type changed[T any] struct{ To T }

type (
	planV1 struct{ Plan, Email string }
	planV2 struct {
		Plans []string
		Email string
	}
)

// tour is the shop's services on a longer pipeline, and what those at its ends have received.
type tour struct {
	*shop
	receipts, dead, commands chan *message.Message
	plans                    chan any
	events                   *cqrs.EventBus
	toUsers, toOrders        *line
	// requeued takes the dead letters that analytics is to send back to their topic.
	requeued *gochannel.GoChannel
	// gaveUp is closed once the gateway has stopped waiting for a stalled request.
	gaveUp chan struct{}
}

// route lays the pipeline, on which the e-mail address passes through orders:
//
//	gateway -> order_placed -> users -> order_checked -> orders -> receipt_due -> billing -> receipt_sent -> gateway
//	                                                                                '-> poisoned -> analytics -> receipt_due
func (t *tour) route() {
	poison := must(middleware.PoisonQueue(t.billing.publisher, "poisoned"))
	retry := middleware.Retry{MaxRetries: 2, InitialInterval: time.Millisecond}
	backOff := middleware.DelayOnError{InitialInterval: time.Second, MaxInterval: time.Minute, Multiplier: 2}
	t.users.AddHandler("check", "order_placed", t.users.subscriber, "order_checked", t.users.publisher, traced(addPayer))
	t.orders.AddHandler("discount", "order_checked", t.orders.subscriber, "receipt_due", t.orders.publisher, traced(discount()))
	t.billing.AddHandler("mail receipt (v2)", "receipt_due", t.billing.subscriber, "receipt_sent", t.billing.publisher, traced(mailReceipt)).
		AddMiddleware(poison, backOff.Middleware, retry.Middleware)
	t.receipts, t.dead, t.commands = t.gateway.collect("receipt_sent"), t.analytics.collect("poisoned"), t.orders.collect("cancel_orders")

	t.requeued = gochannel.NewGoChannel(gochannel.Config{}, nil)
	must(requeuer.NewRequeuer(requeuer.Config{
		Router: t.analytics.Router, Subscriber: t.requeued, SubscribeTopic: "requeued", Publisher: t.analytics.publisher,
		GeneratePublishTopic: func(p requeuer.GeneratePublishTopicParams) (string, error) {
			return p.Message.Metadata.Get(middleware.PoisonedTopicKey), nil
		},
	}, nil))

	marshaler := cqrs.JSONMarshaler{}
	t.plans = make(chan any, 2)
	t.events = must(cqrs.NewEventBusWithConfig(t.users.publisher, cqrs.EventBusConfig{
		Marshaler:            marshaler,
		GeneratePublishTopic: func(cqrs.GenerateEventPublishTopicParams) (string, error) { return "plans", nil },
	}))
	processor := must(cqrs.NewEventGroupProcessorWithConfig(t.analytics.Router, cqrs.EventGroupProcessorConfig{
		Marshaler:              marshaler,
		GenerateSubscribeTopic: func(cqrs.EventGroupProcessorGenerateSubscribeTopicParams) (string, error) { return "plans", nil },
		SubscriberConstructor: func(cqrs.EventGroupProcessorSubscriberConstructorParams) (message.Subscriber, error) {
			return t.analytics.subscriber, nil
		},
	}))
	check(processor.AddHandlersGroup("plans", handOn[planV1](t.plans), handOn[planV2](t.plans)))

	t.routeRequests()
}

func handOn[T any](to chan any) cqrs.GroupEventHandler {
	return cqrs.NewGroupEventHandler(func(_ context.Context, event *changed[T]) error {
		to <- event
		return nil
	})
}

// traced turns a step that changes an order into a handler. The message that it sends continues the trace of the one
// that it received.
func traced(step func(*shoppb.Order) error) message.HandlerFunc {
	return func(in *message.Message) ([]*message.Message, error) {
		order := decode(in, &shoppb.Order{})
		if err := step(order); err != nil {
			return nil, err
		}
		out := encode(order)
		out.Metadata.Set("traceparent", in.Metadata.Get("traceparent"))
		return []*message.Message{out}, nil
	}
}

func addPayer(order *shoppb.Order) error {
	order.Payer = customers[order.GetUser()].email
	return nil
}

// discount takes 100 cents off for a payer whom it has seen. It fails its first message, which the stream then delivers again.
func discount() func(*shoppb.Order) error {
	seen, isWarm := map[string]bool{}, false
	return func(order *shoppb.Order) error {
		if !isWarm {
			isWarm = true
			note("orders", "nack", order)
			return errors.New("not ready")
		}
		if seen[order.GetPayer()] {
			order.Cents -= 100
		}
		seen[order.GetPayer()] = true
		return nil
	}
}

func mailReceipt(order *shoppb.Order) error {
	if order.GetCents() <= 0 {
		note("billing", "attempt", order)
		return errors.New("nothing to bill to " + order.GetPayer())
	}
	note("billing", "mail", order)
	order.Paid, order.Payer = true, ""
	return nil
}
