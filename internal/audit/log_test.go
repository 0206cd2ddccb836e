package audit

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

func blocked(subject string) Record {
	return Record{Service: "lab", Action: "publish", Subject: subject, Label: "high", Verdict: Blocked, Rule: "interface"}
}

func allowed(subject string) Record {
	return Record{Service: "lab", Action: "publish", Subject: subject, Label: "low", Verdict: Allowed}
}

// fakeSink stalls while its gate is shut, and fails once it has no room.
type fakeSink struct {
	gate    chan struct{}
	mu      sync.Mutex
	room    int
	written bytes.Buffer
	largest int
}

func newFakeSink(room int) *fakeSink { return &fakeSink{gate: make(chan struct{}), room: room} }

func (s *fakeSink) follow(bool) bool { return false }
func (s *fakeSink) Close() error     { return nil }

func (s *fakeSink) Write(lines []byte) (int, error) {
	<-s.gate
	s.mu.Lock()
	defer s.mu.Unlock()
	n := min(len(lines), s.room)
	s.room -= n
	s.largest = max(s.largest, n)
	s.written.Write(lines[:n])
	if n < len(lines) {
		return n, errors.New("no space left on device")
	}
	return n, nil
}

const endless = 1 << 30

func subjects(t *testing.T, lines string) []string {
	t.Helper()
	var found []string
	for line := range strings.Lines(lines) {
		var record Record
		if err := json.Unmarshal([]byte(line), &record); err != nil {
			t.Fatalf("%q: %v", line, err)
		}
		found = append(found, record.Subject)
	}
	return found
}

func openFileLog(t *testing.T) (*Log, *Feed, string) {
	t.Helper()
	feed, path := &Feed{}, filepath.Join(t.TempDir(), "audit.jsonl")
	log, err := OpenLog(path, feed, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = log.Close() })
	return log, feed, path
}

func read(path string) string {
	content, _ := os.ReadFile(path)
	return string(content)
}

func awaitLine(t *testing.T, path, subject string) {
	t.Helper()
	testbus.Eventually(t, subject+" is in "+path, func() bool { return strings.Contains(read(path), `"`+subject+`"`) })
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestLogHoldsEveryBlockAndEachAuditedFlowOnce(t *testing.T) {
	log, feed, path := openFileLog(t)
	if feed.Wants(Everything) {
		t.Error("the log makes sidecars describe flows that it does not write")
	}
	raised := allowed("a")
	raised.Label = "high"
	for range 2 {
		feed.Send(Notable, blocked("b"))
		feed.Send(Auditing, allowed("a"))
		feed.Send(Auditing, raised)
		feed.Send(Everything, allowed("enforced"))
	}
	must(t, log.Close())
	if got := subjects(t, read(path)); !slices.Equal(got, []string{"b", "a", "a", "b"}) || log.Dropped() != 0 {
		t.Errorf("wrote %v and dropped %d", got, log.Dropped())
	}
	if feed.Wants(Notable) {
		t.Error("a closed log still listens")
	}
	info, err := os.Stat(path)
	must(t, err)
	if info.Mode().Perm() != 0o600 {
		t.Errorf("the log has mode %v", info.Mode())
	}
}

func TestOpenLogAppendsAndNamesABadPath(t *testing.T) {
	feed, path := &Feed{}, filepath.Join(t.TempDir(), "audit.jsonl")
	for _, subject := range []string{"first", "second"} {
		log, err := OpenLog(path, feed, nil)
		must(t, err)
		feed.Send(Notable, blocked(subject))
		must(t, log.Close())
	}
	if got := subjects(t, read(path)); !slices.Equal(got, []string{"first", "second"}) {
		t.Errorf("after a restart the log holds %v", got)
	}
	if _, err := OpenLog(filepath.Join(path, "below"), feed, nil); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("got %v", err)
	}
}

func TestStalledSinkStallsNobodyAndTheCountsAddUp(t *testing.T) {
	feed, sink := &Feed{}, newFakeSink(endless)
	log := startLog(sink, feed, nil)
	log.patience = testbus.Patience
	const senders = 4
	var sending sync.WaitGroup
	for range senders {
		sending.Go(func() {
			for range queueSize / 2 {
				feed.Send(Notable, blocked("b"))
			}
		})
	}
	sending.Wait()
	close(sink.gate)
	must(t, log.Close())
	written := uint64(len(subjects(t, sink.written.String())))
	if written < queueSize || log.Dropped() == 0 || written+log.Dropped() != senders*queueSize/2 {
		t.Errorf("wrote %d and dropped %d of %d", written, log.Dropped(), senders*queueSize/2)
	}
	if sink.largest > batchBytes {
		t.Errorf("a write of %d bytes may be split on a pipe", sink.largest)
	}
}

func TestAllowedFlowsCannotCrowdOutABlock(t *testing.T) {
	feed, sink := &Feed{}, newFakeSink(endless)
	log := startLog(sink, feed, nil)
	log.patience = testbus.Patience
	for i := range 2 * queueSize {
		feed.Send(Auditing, allowed(fmt.Sprint("order.", i)))
	}
	feed.Send(Notable, blocked("leak"))
	close(sink.gate)
	must(t, log.Close())
	if !strings.Contains(sink.written.String(), `"leak"`) {
		t.Error("the block was dropped")
	}
}

func TestCloseGivesUpOnAStuckSink(t *testing.T) {
	feed, sink := &Feed{}, newFakeSink(0)
	log := startLog(sink, feed, nil)
	log.patience = time.Millisecond
	for range 100 {
		feed.Send(Notable, blocked("b"))
	}
	if log.Close() == nil {
		t.Error("Close reported no loss")
	}
	log.offer(blocked("in flight during Close"))
	close(sink.gate)
	<-log.done
	if log.Dropped() != 101 {
		t.Errorf("dropped %d of 101", log.Dropped())
	}
}

func TestFullDiskSpoilsOneLineAndTheFlowIsWrittenLater(t *testing.T) {
	feed, sink := &Feed{}, newFakeSink(10)
	close(sink.gate)
	log := startLog(sink, feed, nil)
	for attempt := range uint64(2) {
		feed.Send(Auditing, allowed("a"))
		testbus.Eventually(t, "the record is dropped", func() bool { return log.Dropped() == attempt+1 })
	}
	sink.mu.Lock()
	sink.room = endless
	sink.mu.Unlock()
	feed.Send(Auditing, allowed("a"))
	must(t, log.Close())
	torn, rest, _ := strings.Cut(sink.written.String(), "\n")
	if got := subjects(t, rest); len(torn) != 10 || !slices.Equal(got, []string{"a"}) {
		t.Errorf("wrote %q", sink.written.String())
	}
}

func TestRotation(t *testing.T) {
	for name, rotate := range map[string]func(log *Log, path string) error{
		"rename":       func(_ *Log, path string) error { return os.Rename(path, path+".1") },
		"remove":       func(_ *Log, path string) error { return os.Remove(path) },
		"copytruncate": func(_ *Log, path string) error { return os.Truncate(path, 0) },
		"create and signal": func(log *Log, path string) error {
			defer log.Reopen()
			return errors.Join(os.Rename(path, path+".1"), os.WriteFile(path, nil, 0o600))
		},
	} {
		t.Run(name, func(t *testing.T) {
			log, feed, path := openFileLog(t)
			feed.Send(Auditing, allowed("routine"))
			awaitLine(t, path, "routine")
			must(t, rotate(log, path))
			feed.Send(Notable, blocked("after"))
			awaitLine(t, path, "after")
			feed.Send(Auditing, allowed("routine"))
			must(t, log.Close())
			if got := subjects(t, read(path)); !slices.Equal(got, []string{"after", "routine"}) {
				t.Errorf("the new file holds %v", got)
			}
		})
	}
}

func TestLogRecoversWhenItsFolderIsBack(t *testing.T) {
	log, feed, path := openFileLog(t)
	folder := filepath.Dir(path)
	must(t, os.Rename(folder, folder+".away"))
	feed.Send(Notable, blocked("lost"))
	testbus.Eventually(t, "the record is dropped", func() bool { return log.Dropped() == 1 })
	must(t, os.Rename(folder+".away", folder))
	feed.Send(Notable, blocked("kept"))
	must(t, log.Close())
	if got := subjects(t, read(path)); !slices.Equal(got, []string{"kept"}) || log.Dropped() != 1 {
		t.Errorf("wrote %v and dropped %d", got, log.Dropped())
	}
}

func TestSeenFlowsAreBoundedAndKeepTheBusyOnes(t *testing.T) {
	var seen seenFlows
	const busy = flowID(0)
	seen.add(busy)
	for id := flowID(1); id < 5*generationSize; id++ {
		if !seen.add(id) || seen.add(busy) {
			t.Fatalf("wrong answer at flow %d", id)
		}
	}
	held := 0
	for id := range flowID(5 * generationSize) {
		if seen.Get(id) {
			held++
		}
	}
	if held < generationSize || held > 2*generationSize {
		t.Errorf("holds %d flows", held)
	}
}

func TestRepeatedFlowAllocatesNothing(t *testing.T) {
	_, feed, path := openFileLog(t)
	record := allowed("a")
	feed.Send(Auditing, record)
	awaitLine(t, path, "a")
	if allocations := testing.AllocsPerRun(1000, func() { feed.Send(Auditing, record) }); allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}
