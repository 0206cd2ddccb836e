package flow

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/labels"
)

// ErrUnlabelled is a delivery without a label that this service can read. Its
// content is dropped.
var ErrUnlabelled = errors.New("a message came without a known label: " +
	"connect through the sidecar, set 'labelling: tracked', and use the levels and tags of sluice.yaml")

// Service is a tracked service's end of the bus.
type Service struct {
	// OnError, if set before use, receives the errors that no context may know or
	// that have nobody to go to, each with its label. By default they go to slog,
	// without any text that could hold data above the lowest label.
	OnError func(labels.Label, error)

	conn    *nats.Conn
	lattice *labels.Lattice
}

// NewService returns a service on a connection to its sidecar. The lattice has
// the levels and tags of sluice.yaml.
func NewService(conn *nats.Conn, lattice *labels.Lattice) *Service {
	return &Service{conn: conn, lattice: lattice}
}

// Begin returns the lowest context, for work that no message started. Inside a
// handler or a branch, use its context instead.
func (s *Service) Begin() *Context { return &Context{service: s} }

// Handler answers one message. If a reply is wanted, the body or the error is sent as that.
type Handler func(pc *Context, message Message) (Body, error)

// Handler adapts handle for [nats.Conn.Subscribe] or [nats.Conn.QueueSubscribe]. It runs handle in the
// caller's context, and labels the reply with the join of that context and the body. These are the paper's
// rules start and return.
func (s *Service) Handler(handle Handler) nats.MsgHandler {
	return func(delivery *nats.Msg) {
		pc := s.Begin()
		message, err := s.receive(delivery)
		var result Body
		if err == nil {
			pc.label = message.context
			result, err = handle(pc, message)
		} else {
			pc.label = s.lattice.Top()
		}
		if err != nil {
			result = Failure[struct{}](err)
			if delivery.Reply == "" || errors.As(err, new(mistake)) {
				s.report(pc.label, err)
			}
		}
		if delivery.Reply == "" {
			return
		}
		reply := encodeBody(result)
		label := pc.label.Join(reply.label)
		reply.message.Subject = delivery.Reply
		reply.message.Header.Set(headerLevel, s.lattice.Format(label))
		if err := s.conn.PublishMsg(reply.message); err != nil {
			s.report(label, fmt.Errorf("replying: %w", err))
		}
	}
}

func (s *Service) report(label labels.Label, err error) {
	if s.OnError != nil {
		s.OnError(label, err)
		return
	}
	text := "withheld: set Service.OnError to see it"
	var own mistake
	if label.IsLowest() {
		text = err.Error()
	} else if errors.As(err, &own) {
		text = own.Error()
	}
	slog.Error("flow: an operation failed", "label", s.lattice.Format(label), "error", text)
}
