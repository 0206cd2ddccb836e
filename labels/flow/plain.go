package flow

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"
)

// This file encodes, decodes and sends messages without tracking labels. Package futures uses it too.

const (
	apiPrefix  = "$SLUICE."
	callPrefix = apiPrefix + "CALL."
)

// Option changes the headers of an outgoing message. They count as part of the
// context, so they must hold nothing above it.
type Option func(nats.Header)

// WithHeader adds a header.
func WithHeader(name, value string) Option {
	return func(header nats.Header) { header.Add(name, value) }
}

// Encode returns the body for content: a string or []byte as it is, nothing for
// struct{}, and JSON for any other type.
func Encode[T any](content T) ([]byte, error) {
	switch raw := any(&content).(type) {
	case *[]byte:
		return *raw, nil
	case *string:
		return []byte(*raw), nil
	case *struct{}:
		return nil, nil
	}
	return json.Marshal(content)
}

// Decode is the reverse of [Encode]. A message that reports a failure gives an [*Error].
func Decode[T any](message *nats.Msg) (T, error) {
	var content T
	if failure := errorIn(message); failure != nil {
		return content, failure
	}
	switch raw := any(&content).(type) {
	case *[]byte:
		*raw = message.Data
	case *string:
		*raw = string(message.Data)
	case *struct{}:
	default:
		if err := json.Unmarshal(message.Data, &content); err != nil {
			return *new(T), fmt.Errorf("decoding the body as %T: %w", content, err)
		}
	}
	return content, nil
}

// RoundTrip is [nats.Conn.RequestMsgWithContext], except that it returns a
// sidecar's refusal as a message for [Decode]. There, nats.go drops the headers
// that tell a refusal from a missing responder. It does not track labels.
func RoundTrip(ctx context.Context, conn *nats.Conn, request *nats.Msg) (*nats.Msg, error) {
	if strings.HasPrefix(request.Subject, apiPrefix) {
		reply, err := conn.RequestMsgWithContext(ctx, request)
		if errors.Is(err, nats.ErrNoResponders) {
			return nil, &Error{Code: codeUnavailable, Description: "no sidecar answered: connect through the service's sidecar"}
		}
		return reply, err
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	replies, closed := make(chan *nats.Msg, 1), make(chan struct{})
	// A handler sees status messages, which NextMsg turns into errors.
	inbox, err := conn.Subscribe(conn.NewInbox(), func(reply *nats.Msg) {
		select {
		case replies <- reply:
		default:
		}
	})
	if err != nil {
		return nil, err
	}
	inbox.SetClosedHandler(func(string) { close(closed) })
	defer func() { _ = inbox.Unsubscribe() }() // it fails only if the connection is gone
	err = conn.PublishMsg(&nats.Msg{Subject: request.Subject, Reply: inbox.Subject, Header: request.Header, Data: request.Data})
	if err != nil {
		return nil, err
	}
	select {
	case reply := <-replies:
		return reply, nil
	case <-closed:
		return nil, nats.ErrConnectionClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
