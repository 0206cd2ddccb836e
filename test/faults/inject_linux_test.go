package faults

import (
	"errors"
	"io"
	"net"
	"os"
	"strconv"
	"syscall"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

// lastRead is how many futures are read again while a fault lasts. The latest are those most at risk.
const lastRead = 20

func (r *rig) killSidecars() {
	for _, at := range r.dice.Perm(len(r.sidecars())) {
		victim := r.sidecars()[at]
		read := r.traffic.ledger.latestFutures(lastRead)
		victim.kill()
		victim.start()
		r.traffic.awaitProgress()
		checkFutures(r.t, r.traffic.nurse, read)
	}
}

func (r *rig) terminateBusySidecar() {
	victim := r.anySidecar()
	victim.signal(syscall.SIGTERM)
	victim.awaitExit()
	victim.start()
}

// drainSidecar sends SIGTERM to a sidecar that cannot yet pass on what its service has sent.
func (r *rig) drainSidecar() {
	replica := r.startSidecar("lab", "--drain-timeout=1m", "--ping-interval=1m")
	lab, nurse := testbus.Connect(r.t, replica.address, nats.NoReconnect()), r.startSidecar("nurse")
	defer nurse.kill()
	reader := testbus.Connect(r.t, nurse.address, nats.NoReconnect())
	requests, results := r.listen(lab, "lab.drain"), r.listen(reader, "bulk.results")
	r.awaitRoute(lab, results)
	var id, request *nats.Msg
	until(r.t, func() (err error) {
		if id, err = reader.Request("$SLUICE.CALL.lab.drain", nil, patience); err == nil {
			request, err = requests.NextMsg(attempt)
		}
		return err
	})

	thaw := replica.link.freeze()
	defer thaw()
	const burst = 1000
	for i := range burst {
		must(r.t, lab.Publish(results.Subject, []byte(strconv.Itoa(i))))
	}
	must(r.t, request.Respond([]byte(highWord)))
	if err := lab.FlushTimeout(time.Millisecond); !errors.Is(err, nats.ErrTimeout) { // it does write the buffer
		r.t.Fatalf("a flush over a frozen link gave %v", err)
	}
	draining := replica.willLog("draining")
	replica.signal(syscall.SIGTERM)
	draining()
	thaw()
	replica.awaitExit()

	for i := 0; i < burst; {
		m, err := results.NextMsg(patience)
		must(r.t, err)
		if len(m.Data) == 0 {
			continue // from awaitRoute
		}
		if string(m.Data) != strconv.Itoa(i) {
			r.t.Fatalf("after the drain came %s, not %d", m.Data, i)
		}
		i++
	}
	checkFutures(r.t, reader, []future{{string(id.Data), highWord}})
}

func (r *rig) listen(conn *nats.Conn, subject string) *nats.Subscription {
	sub, err := conn.SubscribeSync(subject)
	must(r.t, errors.Join(err, conn.FlushTimeout(patience)))
	return sub
}

// awaitRoute sends empty messages until the cluster has carried one to sub.
func (r *rig) awaitRoute(from *nats.Conn, sub *nats.Subscription) {
	until(r.t, func() error {
		must(r.t, from.Publish(sub.Subject, nil))
		_, err := sub.NextMsg(100 * time.Millisecond)
		return err
	})
}

func (r *rig) killServer() {
	r.leaderOf(recordsStream)
	victim, read := r.leaderOf(futuresStream), r.traffic.ledger.latestFutures(lastRead)
	victim.kill()
	r.doWithout(victim, read)
}

func (r *rig) retireServer() {
	r.leaderOf(futuresStream)
	victim, read := r.leaderOf(recordsStream), r.traffic.ledger.latestFutures(lastRead)
	victim.signal(syscall.SIGUSR2)
	victim.awaitExit()
	r.doWithout(victim, read)
}

// doWithout checks that two servers carry on, and then brings the third back.
func (r *rig) doWithout(gone *node, read []future) {
	r.traffic.awaitProgress()
	checkFutures(r.t, r.traffic.nurse, read)
	r.restart(gone)
}

func (r *rig) restart(nodes ...*node) {
	var waits []func()
	for _, each := range nodes {
		waits = append(waits, each.willLog("Server is ready"))
		each.start()
	}
	for _, ready := range waits {
		ready()
	}
	r.leaderOf(recordsStream)
	r.leaderOf(futuresStream)
}

func (r *rig) killAllServers() {
	for _, each := range r.nodes {
		each.kill()
	}
	for _, each := range r.sidecars() {
		each.awaitUnready("not connected")
	}
	r.restart(r.nodes...)
}

func (r *rig) freezeLink() {
	victim := r.anySidecar()
	gaveUp := victim.willCount(`sluice_disconnects_total{reason="upstream"`)
	defer victim.link.freeze()()
	until(r.t, gaveUp)
}

func (r *rig) swallowLink() { r.anySidecar().link.swallow() }

// cutLinks adds a crowd of connections, so that a goroutine leaked for each would show.
func (r *rig) cutLinks() {
	const cuts, crowd = 2, 15
	for range cuts {
		for _, each := range r.sidecars() {
			for range crowd {
				if conn, err := nats.Connect(each.address, nats.NoReconnect()); err == nil { // an earlier cut may still be felt
					defer conn.Close()
				}
			}
			each.link.cut()
		}
		for _, each := range r.sidecars() {
			each.awaitReady()
		}
		r.traffic.awaitProgress()
	}
}

// stallReader gives nurse a second connection, which subscribes and never reads.
func (r *rig) stallReader() {
	cutOff := r.nurse.willCount(`sluice_disconnects_total{reason="slow_consumer"`)
	stalled, err := net.Dial("tcp", r.nurse.address)
	must(r.t, err)
	defer stalled.Close()
	_, err = io.WriteString(stalled, "CONNECT {}\r\nSUB bulk.flood 1\r\n")
	must(r.t, err)
	until(r.t, func() error {
		_ = r.traffic.lab.Publish("bulk.flood", make([]byte, 256<<10)) // the next may get through
		return cutOff()
	})
}

// reloadPolicy tries a broken file, then one that gives the levels other ranks, then the first again.
func (r *rig) reloadPolicy() {
	for _, step := range []struct{ levels, outcome string }{
		{"levels: [low]", "kept the last good policy"},
		{"levels: [low, middle, high]", "reloaded revision"},
		{"", "reloaded revision"},
	} {
		var waits []func()
		for _, each := range r.sidecars() {
			waits = append(waits, each.willLog(step.outcome))
		}
		r.configure(system + step.levels)
		r.anySidecar().signal(syscall.SIGHUP) // the others notice by themselves
		for _, logged := range waits {
			logged()
		}
		r.traffic.awaitProgress()
	}
}

// obstruct puts a file in the place of a folder, which stops root too.
func (r *rig) obstruct(folder string) (restore func()) {
	must(r.t, errors.Join(os.Rename(folder, folder+".away"), os.WriteFile(folder, nil, 0o600)))
	return func() { must(r.t, errors.Join(os.Remove(folder), os.Rename(folder+".away", folder))) }
}

// breakStateDir uses a new replica of nurse, whose mark has yet to rise.
func (r *rig) breakStateDir() {
	replica := r.startSidecar("nurse")
	defer replica.kill()
	restore, withheld := r.obstruct(replica.stateDir), replica.willCount("sluice_mark_save_failures_total")
	conn := testbus.Connect(r.t, replica.address, nats.NoReconnect())
	ward := r.listen(conn, "ward.>")
	next := func() string {
		m, err := ward.NextMsg(patience)
		must(r.t, err)
		return m.Subject
	}
	until(r.t, func() error {
		outcome := withheld()
		must(r.t, conn.FlushTimeout(patience))
		delivered, _, err := ward.Pending()
		must(r.t, err)
		for range delivered + 1 {
			if subject := next(); subject != "ward.low" {
				r.t.Fatalf("%s was delivered although the mark could not be saved", subject)
			}
		}
		return outcome
	})
	restore()
	for deadline := time.Now().Add(patience); next() != highWard; {
		if time.Now().After(deadline) {
			r.t.Fatal("nothing high is delivered although the mark can be saved again")
		}
	}
}

// breakAuditLog relies on every sidecar blocking something all the time.
func (r *rig) breakAuditLog() {
	victim := r.anySidecar()
	dropped, writing := victim.willCount("sluice_audit_dropped_total"), victim.willLog("the audit log is being written again")
	restore := r.obstruct(victim.auditDir)
	until(r.t, dropped)
	r.traffic.awaitProgress()
	restore()
	writing()
}
