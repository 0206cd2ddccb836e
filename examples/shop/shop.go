// Package shop is plain NATS services that know nothing of Sluice. One answers everyone with a
// card number and a street, and another passes the street on. "sluice demo" shows what each gets.
package shop

import (
	"context"
	_ "embed" // for Config
	"encoding/json"

	"github.com/nats-io/nats.go"
)

// Config is the shop's sluice.yaml.
//
//go:embed sluice.yaml
var Config string

// The subject that the service answers, and its answer.
const (
	Subject = "users.profile"
	Profile = `{"name":"Ada","street":"9 Elm Row","card":"4111 1111 1111 1111"}`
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

// ShipSubject is where shipping is told of a parcel.
const ShipSubject = "ship"

// Ship has the service at webURL copy the street of a profile into an order. It returns
// that order as the service at shippingURL gets it.
func Ship(ctx context.Context, webURL, shippingURL, profile string) (string, error) {
	var user struct{ Street string }
	if err := json.Unmarshal([]byte(profile), &user); err != nil {
		return "", err
	}
	order, err := json.Marshal(map[string]string{"to": user.Street})
	if err != nil {
		return "", err
	}
	shipping, err := nats.Connect(shippingURL)
	if err != nil {
		return "", err
	}
	defer shipping.Close()
	orders, err := shipping.SubscribeSync(ShipSubject)
	if err == nil {
		err = shipping.Flush()
	}
	if err == nil {
		err = publish(webURL, ShipSubject, order)
	}
	if err != nil {
		return "", err
	}
	arrived, err := orders.NextMsgWithContext(ctx)
	if err != nil {
		return "", err
	}
	return string(arrived.Data), nil
}

func publish(url, subject string, body []byte) error {
	conn, err := nats.Connect(url)
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := conn.Publish(subject, body); err != nil {
		return err
	}
	return conn.Flush()
}
