package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"time"

	"github.com/ThreeDotsLabs/watermill/components/cqrs"
	"github.com/ThreeDotsLabs/watermill/components/requestreply"
	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/ThreeDotsLabs/watermill/message/router/middleware"
	"github.com/ThreeDotsLabs/watermill/pubsub/gochannel"
)

// Each command travels on the topic that has the name of its type.
type (
	login struct{ User int32 }
	// whoami is not answered until its caller has given up, if Stall is set.
	whoami struct{ Stall bool }
	erase  struct{ User int32 }
	export struct{}
	lookup struct{ User int32 }
	count  struct{ User int32 }
)

// These are the results of commands.
type (
	session struct{ Token string }
	account struct {
		ID          int32
		Name, Email string
	}
	total struct{ Orders int }
)

var (
	tokens     = map[int32]string{1: "token-of-ada", 2: "token-of-ben"}
	byTypeName = cqrs.JSONMarshaler{GenerateName: cqrs.StructName}
)

// line joins a service that sends commands to the one that answers them. All its replies share a topic, and only an
// operation id tells which command each is for.
type line struct {
	caller, callee *service
	topic          string
	// replies hands the caller's replies, in order, to whichever requests are waiting.
	replies *gochannel.GoChannel
	// refused gets the error if the callee cannot publish a reply.
	refused chan error
}

func newLine(caller, callee *service, topic string) *line {
	l := &line{caller, callee, topic, gochannel.NewGoChannel(gochannel.Config{BlockPublishUntilSubscriberAck: true}, nil), make(chan error, 1)}
	caller.AddConsumerHandler(topic, topic, caller.subscriber, func(m *message.Message) error { return l.replies.Publish(topic, m) })
	return l
}

func backend[Result any](l *line, timeout time.Duration) requestreply.Backend[Result] {
	return must(requestreply.NewPubSubBackend(requestreply.PubSubBackendConfig{
		Publisher:              l.callee.publisher,
		GeneratePublishTopic:   func(requestreply.PubSubBackendPublishParams) (string, error) { return l.topic, nil },
		GenerateSubscribeTopic: func(requestreply.PubSubBackendSubscribeParams) (string, error) { return l.topic, nil },
		SubscriberConstructor:  func(requestreply.PubSubBackendSubscribeParams) (message.Subscriber, error) { return l.replies, nil },
		ListenForReplyTimeout:  &timeout,
		AckCommandErrors:       true,
		ReplyPublishErrorHandler: func(_ string, _ *message.Message, err error) error {
			l.refused <- err
			return nil // an error would have the command handled again
		},
	}, requestreply.BackendPubsubJSONMarshaler[Result]{}))
}

// answer has the callee handle one type of command. The handler also gets the message that brought the command.
func answer[Command, Result any](l *line, handle func(*message.Message, *Command) (Result, error)) *message.Handler {
	topic := byTypeName.Name(new(Command))
	processor := must(cqrs.NewCommandProcessorWithConfig(l.callee.Router, cqrs.CommandProcessorConfig{
		Marshaler:              byTypeName,
		GenerateSubscribeTopic: func(cqrs.CommandProcessorGenerateSubscribeTopicParams) (string, error) { return topic, nil },
		SubscriberConstructor: func(cqrs.CommandProcessorSubscriberConstructorParams) (message.Subscriber, error) {
			return l.callee.subscriber, nil
		},
	}))
	return must(processor.AddHandler(requestreply.NewCommandHandlerWithResult(topic, backend[Result](l, patience),
		func(ctx context.Context, command *Command) (Result, error) {
			return handle(cqrs.OriginalMessageFromCtx(ctx), command)
		})))
}

// outcome is all that a caller learns from a reply.
type outcome[Result any] struct {
	Result Result `json:"result"`
	Error  string `json:"error,omitempty"`
}

// ask sends a command, and returns a function that waits for its outcome.
func ask[Result any](l *line, command any, metadata message.Metadata, timeout time.Duration) func() outcome[Result] {
	bus := must(cqrs.NewCommandBusWithConfig(l.caller.publisher, cqrs.CommandBusConfig{
		Marshaler:            byTypeName,
		GeneratePublishTopic: func(p cqrs.CommandBusGeneratePublishTopicParams) (string, error) { return p.CommandName, nil },
		OnSend: func(p cqrs.CommandBusOnSendParams) error {
			maps.Copy(p.Message.Metadata, metadata)
			return nil
		},
	}))
	replies, stop, err := requestreply.SendWithReplies(context.Background(), bus, backend[Result](l, timeout), command)
	check(err)
	return func() (got outcome[Result]) {
		defer stop()
		select {
		case err := <-l.refused:
			fmt.Fprintln(os.Stderr, err)
			got.Error = "refused"
		case reply := <-replies:
			got.Result = reply.HandlerResult
			if errors.As(reply.Error, new(requestreply.ReplyTimeoutError)) {
				got.Error = "no reply in time" // the error's own text says how long that was
			} else if reply.Error != nil {
				got.Error = reply.Error.Error()
			}
		}
		return got
	}
}

// routeRequests has users answer the gateway, and orders answer users.
func (t *tour) routeRequests() {
	t.toUsers, t.toOrders = newLine(t.gateway, t.users, "users_replies"), newLine(t.users, t.orders, "orders_replies")
	t.gaveUp = make(chan struct{})

	answer(t.toUsers, func(_ *message.Message, c *login) (session, error) { return session{tokens[c.User]}, nil })
	answer(t.toUsers, func(m *message.Message, c *whoami) (account, error) {
		if c.Stall {
			<-t.gaveUp
		}
		id, err := authorise(m)
		return account{id, customers[id].name, customers[id].email}, err
	})
	answer(t.toUsers, func(m *message.Message, c *erase) (requestreply.NoResult, error) {
		id, err := authorise(m)
		if err == nil && id != c.User {
			err = errors.New("not your account")
		}
		if err == nil {
			note("users", "erased", id)
		}
		return requestreply.NoResult{}, err
	})
	answer(t.toUsers, func(m *message.Message, _ *export) (requestreply.NoResult, error) {
		<-m.Context().Done()
		return requestreply.NoResult{}, m.Context().Err()
	}).AddMiddleware(middleware.Timeout(time.Millisecond))
	answer(t.toUsers, func(*message.Message, *lookup) (*account, error) { return nil, errors.New("no such user") })

	answer(t.toOrders, func(m *message.Message, c *count) (total, error) {
		if m.Metadata.Get("role") != "support" {
			return total{}, errors.New("only support may count orders")
		}
		return total{int(c.User) + 1}, nil
	})
}

// authorise returns the user whose token a command carries.
func authorise(command *message.Message) (int32, error) {
	token := command.Metadata.Get("token")
	for id, own := range tokens {
		if token == own {
			return id, nil
		}
	}
	if token == "" {
		return 0, errors.New("log in first")
	}
	return 0, errors.New("unknown token")
}

func (t *tour) request() {
	logIn := func(user int32) message.Metadata {
		got := ask[session](t.toUsers, login{user}, nil, patience)()
		note("gateway", "login", got)
		return message.Metadata{"token": got.Result.Token}
	}
	ada, ben := logIn(1), logIn(2)

	// Authorisation, by a token that the gateway only carries.
	note("gateway", "whoami", ask[account](t.toUsers, whoami{}, ada, patience)())
	note("gateway", "no-token", ask[account](t.toUsers, whoami{}, nil, patience)())
	note("gateway", "forged-token", ask[account](t.toUsers, whoami{}, message.Metadata{"token": "guess"}, patience)())
	note("gateway", "forbidden", ask[requestreply.NoResult](t.toUsers, erase{1}, ben, patience)())
	note("gateway", "erase", ask[requestreply.NoResult](t.toUsers, erase{2}, ben, patience)())

	// Ben's request times out. Its reply comes while Ada waits for hers, and must not be taken for that.
	note("gateway", "time-out", ask[account](t.toUsers, whoami{Stall: true}, ben, 10*time.Millisecond)())
	await := ask[account](t.toUsers, whoami{}, ada, patience)
	close(t.gaveUp)
	note("gateway", "after-late-reply", await())
	note("gateway", "handler-time-out", ask[requestreply.NoResult](t.toUsers, export{}, nil, patience)())

	// The body of this reply is null.
	note("gateway", "nil-result", ask[*account](t.toUsers, lookup{3}, nil, patience)())

	// A high service asks a low one, which authorises by metadata.
	note("users", "role", ask[total](t.toOrders, count{1}, message.Metadata{"role": "support"}, patience)())
	note("users", "no-role", ask[total](t.toOrders, count{1}, nil, patience)())
}
