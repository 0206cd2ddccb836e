package sidecar_test

import (
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

const futuresSystem = `
version: 1
tags: [phi]
services:
  desk:    {clearance: low}
  porter:  {clearance: low}
  lab:     {clearance: high, holds: high}
  nurse:   {clearance: high}
  doctor:  {clearance: high+phi, labelling: tracked}
subjects:
  lab.detect:  {to: lab, returns: high}
  porter.ask:  {to: porter, max: high}
  legacy.scan: {returns: high}
  anyone.ask:  {max: high}
`

// storeOn returns a store of its own connection, as each sidecar process has.
func storeOn(t *testing.T, url, key string, options store.Options) *store.Store {
	t.Helper()
	keys, err := store.ParseKeys([]byte(key))
	must(t, err)
	dialer, err := bus.NewDialer(bus.Options{URLs: strings.Split(url, ",")})
	must(t, err)
	conn, err := dialer.Client("futures")
	must(t, err)
	futures := store.New(conn, keys, options)
	t.Cleanup(conn.Close)
	t.Cleanup(futures.Close)
	return futures
}

// call starts a call and returns the id of its future.
func (c *client) call(subject, body string, headers ...string) string {
	c.t.Helper()
	m := c.ask("$SLUICE.CALL."+subject, body, headers...).next()
	if len(m.Data) == 0 || len(m.Header) > 0 {
		c.t.Fatalf("calling %s gave %q, %v, want an id", subject, m.Data, m.Header)
	}
	return string(m.Data)
}

// get returns where the answer comes, once the sidecar has the GET.
func (c *client) get(id string, headers ...string) inbox {
	c.t.Helper()
	return c.ask("$SLUICE.GET."+id, "", headers...)
}

// fails checks that the next message is an error with the given code, and no body.
func (in inbox) fails(code string, description ...string) *nats.Msg {
	in.t.Helper()
	m := in.expect("")
	equal(in.t, "the code of "+m.Header.Get("Nats-Service-Error"), m.Header.Get("Nats-Service-Error-Code"), code)
	contains(in.t, m.Header.Get("Nats-Service-Error"), description...)
	return m
}

// forbidden checks that the next message is a 403 that names rule.
func (in inbox) forbidden(rule string) {
	in.t.Helper()
	equal(in.t, "the rule", in.fails("403").Header.Get("Sluice-Denied"), rule)
}

func (b *bed) awaitPending(service string, gets int) {
	b.t.Helper()
	testbus.Eventually(b.t, "the gets are counted", func() bool { return b.metric(service, "sluice_futures_pending") == gets })
}
