package faults

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"
)

func newNKey(t *testing.T) (public, seed string) {
	key, err := nkeys.CreateUser()
	must(t, err)
	public, err = key.PublicKey()
	must(t, err)
	private, err := key.Seed()
	must(t, err)
	return public, string(private)
}

// rotateCredentials changes the servers first, so that for a while no sidecar can log in.
func (r *rig) rotateCredentials() {
	var seed string
	r.settings.nkey, seed = newNKey(r.t)
	r.reload()
	for _, each := range r.sidecars() {
		each.awaitUnready("credentials")
	}
	r.write("nkey", seed)
	r.awaitAllReady()
}

func (r *rig) awaitAllReady() {
	for _, each := range r.sidecars() {
		each.awaitReady()
	}
}

// withdrawPermissions takes away the futures bucket, and then the private subjects,
// for which the servers end subscriptions without ending connections.
func (r *rig) withdrawPermissions() {
	logged := r.desk.willLog(`add \"$KV.SLUICE_FUTURES.>\"`)
	r.settings.permissions = `publish: {deny: "$KV.>"}`
	r.reload()
	logged()
	r.desk.awaitUnready("futures store")

	r.settings.permissions = `subscribe: {deny: "_SLUICE.>"}`
	r.reload()
	for _, each := range r.sidecars() {
		each.awaitUnready("_SLUICE.>")
	}
	r.settings.permissions = ""
	r.reload()
	r.awaitAllReady()
}

// lowerLimits sends what only the old limits allowed, which the servers answer by ending connections.
func (r *rig) lowerLimits() {
	const maxPayload = 4096
	before, err := nats.Connect(r.desk.address, keepTrying...)
	must(r.t, err)
	defer before.Close()
	r.settings.limits = fmt.Sprintf("max_payload: %d\nmax_control_line: 1024", maxPayload)
	r.reload()
	_ = before.PublishRequest("$SLUICE.CALL.nobody", r.listen(before, nats.NewInbox()).Subject, make([]byte, 2*maxPayload)) // it may know the limit already
	_, _ = before.Request("$JS.API.STREAM.DELETE."+strings.Repeat("N", 2000), nil, attempt)                                 // any refusal will do
	r.awaitMaxPayload(func(limit int64) bool { return limit < maxPayload })
	r.traffic.awaitProgress()

	r.settings.limits = ""
	r.reload()
	r.awaitMaxPayload(func(limit int64) bool { return limit > maxPayload })
	// As on the servers themselves, only a new connection learns of the higher limit.
	for _, each := range r.sidecars() {
		each.link.cut()
	}
	r.awaitAllReady()
}

// awaitMaxPayload waits until a new connection of desk is told of a limit that is as it should be.
func (r *rig) awaitMaxPayload(right func(int64) bool) {
	until(r.t, func() error {
		conn, err := nats.Connect(r.desk.address, nats.NoReconnect())
		if err != nil {
			return err
		}
		defer conn.Close()
		if err := conn.FlushTimeout(attempt); err != nil || !right(conn.MaxPayload()) {
			return fmt.Errorf("max_payload is %d: %v", conn.MaxPayload(), err) //nolint:errorlint // it may be nil
		}
		return nil
	})
}

// partitionServers holds back all between the leader of the futures and the other two, until
// those have chosen another. Its sidecar stays connected to it, and keeps writing.
func (r *rig) partitionServers() {
	r.leaderOf(recordsStream)
	alone := r.leaderOf(futuresStream)
	var thaws []func()
	for _, other := range r.others(alone) {
		thaws = append(thaws, alone.routes[other].Freeze(), other.routes[alone].Freeze())
	}
	heal := func() {
		for _, thaw := range thaws {
			thaw()
		}
	}
	defer heal()
	majority := r.operate(r.others(alone)...)
	defer majority.Conn().Close()
	until(r.t, func() error {
		ctx, cancel := context.WithTimeout(r.t.Context(), attempt/4)
		defer cancel()
		found, err := majority.Stream(ctx, futuresStream)
		if err != nil {
			return err
		}
		if leader := found.CachedInfo().Cluster.Leader; leader == "" || leader == alone.name {
			return fmt.Errorf("the leader is %q", leader)
		}
		return nil
	})
	read := r.traffic.ledger.latestFutures(lastRead)
	heal()
	r.leaderOf(recordsStream)
	r.leaderOf(futuresStream)
	checkFutures(r.t, r.traffic.nurse, read)
}
