package sidecar_test

import (
	"bytes"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/testbed/relay"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/sidecar"
)

func TestWaitsSurviveABusRestart(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	bus := testbus.Start(t, func(o *server.Options) { o.StoreDir = folder })
	port := bus.Addr().(*net.TCPAddr).Port
	b := newBedOn(t, bus.ClientURL(), futuresSystem).withFutures()
	lab, nurse := b.connect("lab"), b.connect("nurse")
	requests := lab.listen("lab.detect")
	id := b.connect("desk").call("lab.detect", "")
	request, waiting := requests.next(), nurse.get(id)

	bus.Shutdown()
	bus.WaitForShutdown()
	b.awaitPending("nurse", 0)
	testbus.Eventually(t, "lab loses its connection", lab.IsReconnecting)
	testbus.Start(t, func(o *server.Options) { o.StoreDir, o.Port = folder, port })
	b.awaitPending("nurse", 1)
	testbus.Eventually(t, "lab is back", lab.IsConnected)
	lab.send(request.Reply, "positive")
	waiting.expect("positive")
}

func TestAGetThatNobodyListensForRaisesNobody(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	lab, doctor := b.connect("lab"), b.connect("doctor")
	requests := lab.listen("lab.detect")
	id := doctor.call("lab.detect", "")
	gone, stays := b.connect("nurse"), dial(t, b.urlOf("nurse"))
	gone.get(id)
	gone.Close()
	b.awaitPending("nurse", 0)
	equal(t, "an abandoned get", stays.exchange(plainConnect+"SUB me 1\r\nPUB $SLUICE.GET."+id+" me 0\r\n\r\nUNSUB 1\r\n"), "")

	lab.send(requests.next().Reply, "positive")
	doctor.get(id).expect("positive")
	b.awaitPending("nurse", 0)
	equal(t, "the mark", b.sidecar("nurse").State().Mark, "low")
}

func TestWaitingGetsAreLimited(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	b.adjust = func(o *sidecar.Options) { o.Limits.WaitingGets = 2 }
	desk, replica, porter := b.connect("desk"), b.connect("desk"), b.connect("porter")
	requests := porter.listen("porter.ask")
	id := desk.call("porter.ask", "")
	first, second := desk.get(id), replica.get(id)
	desk.get(id).fails("503", "--max-waiting-gets")
	b.awaitPending("desk", 2)

	porter.send(requests.next().Reply, "here")
	first.expect("here")
	second.expect("here")
	desk.get(id).expect("here")
}

func TestTheLargestPayloadFitsAFuture(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	desk, lab, nurse := b.connect("desk"), b.connect("lab"), b.connect("nurse")
	requests := lab.listen("lab.>")
	argument, result := strings.Repeat("a", int(desk.MaxPayload())), strings.Repeat("r", int(lab.MaxPayload()))
	for _, name := range []string{"lab.detect", "lab." + strings.Repeat("long/", 200)} {
		id := desk.call(name, argument)
		request := requests.next()
		equal(t, "the argument arrives", string(request.Data) == argument, true)
		lab.send(request.Reply, result)
		got := nurse.get(id).next()
		equal(t, fmt.Sprint("the result arrives, with ", got.Header), string(got.Data) == result, true)
	}
}

func TestAFullStoreSaysSoAndLosesNothing(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem)
	b.futures = storeOn(t, b.url, store.GenerateKey(), store.Options{MaxBytes: 8 << 10})
	desk, porter := b.connect("desk"), b.connect("porter")
	requests := porter.listen("porter.ask")
	oldest, tooLarge := desk.call("porter.ask", ""), desk.call("porter.ask", "")
	porter.send(requests.next().Reply, "here")
	desk.get(oldest).expect("here")
	porter.send(requests.next().Reply, strings.Repeat("x", 16<<10))
	desk.get(tooLarge).fails("503", "could not be stored")

	for {
		m := desk.ask("$SLUICE.CALL.porter.ask", "filling").next()
		if len(m.Data) == 0 {
			contains(t, m.Header.Get("Nats-Service-Error-Code")+" "+m.Header.Get("Nats-Service-Error"), "503 the futures store is full")
			break
		}
		requests.expect("filling")
	}
	desk.send("porter.ask", "a call without a future is not made")
	requests.expect("a call without a future is not made")
	if strings.HasPrefix(desk.ConnectedServerVersion(), "2.9.") {
		t.Skip("2.9 leaves a record's overhead out of its check, and drops the oldest record for one that nearly fits")
	}
	desk.get(oldest).expect("here")
}

func TestWithoutAKeyThereIsNoStore(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem)
	desk := b.connect("desk")
	b.connect("lab").answer("lab.detect", "positive")
	desk.ask("$SLUICE.CALL.lab.detect", "").fails("503", "--key-file")
	desk.get(strings.Repeat("a", 26)).fails("503", "--key-file")
	equal(t, "the kept reply", desk.ask("lab.detect", "").denied("destination").Header.Get("Sluice-Future"), "")
}

func TestASlowStoreDelaysNoDenialAndStillKeepsTheReply(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem)
	key := store.GenerateKey()
	b.futures = storeOn(t, b.url, key, store.Options{})
	desk, nurse := b.connect("desk"), b.connect("nurse")
	link := relay.Start(t, b.url, nil)
	b.futures = storeOn(t, link.URL(), key, store.Options{})
	b.connect("lab").answer("lab.detect", "positive")

	release := link.Freeze()
	defer release()
	equal(t, "the future in the denial", desk.ask("lab.detect", "").denied("destination").Header.Get("Sluice-Future"), "")
	release()
	nurse.get(b.record("lab", "destination").Future).expect("positive")
}

func TestShutdownFinishesACallThatWaitsForTheStore(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem)
	requests := b.connect("porter").listen("porter.ask")
	b.connect("lab").answer("lab.detect", "positive")
	link := relay.Start(t, b.url, nil)
	b.futures = storeOn(t, link.URL(), store.GenerateKey(), store.Options{})
	desk, wrapper := b.connect("desk"), b.sidecar("desk")
	b.connect("").answer("legacy.scan", "positive")

	release := link.Freeze()
	defer release()
	// This denial waits for the store too, for longer than a drain waits for silence.
	denial := desk.ask("legacy.scan", "")
	ids := desk.ask("$SLUICE.CALL.porter.ask", "sample")
	var stopped atomic.Bool
	go func() {
		wrapper.Shutdown(t.Context())
		stopped.Store(true)
	}()
	denial.denied("clearance")
	release()
	equal(t, "the length of the id", len(ids.next().Data), 26)
	requests.expect("sample")
	testbus.Eventually(t, "the sidecar stops", stopped.Load)
}

func TestATamperedRecordGivesAnErrorAndNoValue(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	desk, nurse := b.connect("desk"), b.connect("nurse")
	b.connect("lab").answer("lab.detect", "positive")
	b.connect("porter").answer("porter.ask", "here")
	high, low := desk.call("lab.detect", ""), desk.call("porter.ask", "")
	nurse.get(high).expect("positive")
	desk.get(low).expect("here")

	js, err := b.connect("").JetStream(nats.MaxWait(testbus.Patience))
	must(t, err)
	bucket, err := js.KeyValue(subject.FuturesBucket)
	must(t, err)
	entry, err := bucket.Get(high)
	must(t, err)
	flipped := bytes.Clone(entry.Value())
	flipped[len(flipped)/2] ^= 1
	for id, record := range map[string][]byte{low: entry.Value(), high: flipped} {
		_, err = bucket.Put(id, record)
		must(t, err)
		nurse.get(id).fails("503", "cannot be decrypted")
	}
}

func TestAFutureLeavesNoPlaintextOnDisk(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	bus := testbus.Start(t, func(o *server.Options) { o.StoreDir = folder })
	b := newBedOn(t, bus.ClientURL(), futuresSystem).withFutures()
	b.connect("lab").answer("lab.detect", "the-result", "The-Header", "its-value")
	desk, nurse := b.connect("desk"), b.connect("nurse")
	id := desk.call("lab.detect", "the-argument")
	nurse.get(id).expect("the-result")
	desk.ask("lab.detect", "the-argument").denied("destination")
	kept := b.record("lab", "destination").Future
	bus.Shutdown()
	bus.WaitForShutdown()

	var stored []byte
	must(t, filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		stored = append(stored, content...)
		return err
	}))
	for text, want := range map[string]bool{
		id: true, kept: true, "the-result": false, "the-argument": false, "The-Header": false, "its-value": false, "lab.detect": false,
	} {
		equal(t, "the files hold "+text, bytes.Contains(stored, []byte(text)), want)
	}
}

func TestFiftyResolversBehindSidecarsGiveOneValue(t *testing.T) {
	t.Parallel()
	nodes := testbus.Cluster(t, 3)
	b, key := newBedOn(t, nodes[0].ClientURL(), futuresSystem), store.GenerateKey()
	const resolvers = 50
	var workers []*client
	var requests []inbox
	for i := range resolvers {
		if i < 2*len(nodes) { // two sidecars on each node, as one would settle its own clients' race
			b.url = nodes[i%len(nodes)].ClientURL()
			b.futures = storeOn(t, b.url, key, store.Options{Replicas: 3})
			b.start("porter")
			workers = append(workers, b.connect("porter"))
		} else {
			url := workers[i%(2*len(nodes))].ConnectedUrl()
			workers = append(workers, &client{t: t, Conn: testbus.Connect(t, url)})
		}
		requests = append(requests, workers[i].listen("porter.ask"))
	}
	desk := b.connect("desk")
	testbus.Eventually(t, "the bucket is there", func() bool { return len(desk.ask("$SLUICE.CALL.nobody", "").next().Data) > 0 })

	for range 5 {
		id := desk.call("porter.ask", "")
		var waits []inbox
		for _, worker := range workers[:2*len(nodes)] {
			waits = append(waits, worker.get(id))
		}
		start := make(chan struct{})
		for i, in := range requests {
			request := in.next()
			go func() {
				<-start
				_ = request.Respond([]byte(strconv.Itoa(i))) // the gets fail if all of these do
			}()
		}
		close(start)
		value := string(desk.get(id).next().Data)
		if _, err := strconv.Atoi(value); err != nil {
			t.Fatalf("the value is %q", value)
		}
		for _, wait := range waits {
			wait.expect(value)
		}
		for _, worker := range workers {
			worker.get(id).expect(value)
		}
	}
}
