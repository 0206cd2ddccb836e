// Package shop is a plain NATS service that knows nothing of Sluice, and answers
// everyone with a card number. "sluice demo" shows what its callers get.
package shop

import (
	"context"
	_ "embed" // for Config

	"github.com/nats-io/nats.go"
)

// Config is the shop's sluice.yaml.
//
//go:embed sluice.yaml
var Config string

// The subject that the service answers, and its answer.
const (
	Subject = "users.profile"
	Profile = `{"id":7,"name":"Ada","card":"4111 1111 1111 1111"}`
)

// Serve answers requests until the connection that it returns is closed.
func Serve(url string) (*nats.Conn, error) {
	conn, err := nats.Connect(url)
	if err != nil {
		return nil, err
	}
	_, err = conn.Subscribe(Subject, func(request *nats.Msg) {
		_ = request.Respond([]byte(Profile)) // the caller notices
	})
	if err == nil {
		err = conn.Flush()
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// Ask requests the profile.
func Ask(ctx context.Context, url string) (string, error) {
	conn, err := nats.Connect(url)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	reply, err := conn.RequestWithContext(ctx, Subject, nil)
	if err != nil {
		return "", err
	}
	return string(reply.Data), nil
}
