package faults

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/nats-io/nats.go"
)

// ledger is what the services were told, to be held against the system later.
type ledger struct {
	mu       sync.Mutex
	failures []string
	// These are by subject. A straddler was published during a reconnect, so its connection is unknown.
	heard      map[string][]receipt
	straddlers map[string][]int64
	acks       map[string][]write
	futures    []future
}

// receipt is a numbered message, and which of its publisher's connections it was sent on.
type receipt struct {
	life   uint64
	number int64
}

type write struct {
	sequence uint64
	body     string
}

// future is an id that a caller was given, and the value if that was read.
type future struct{ id, value string }

func newLedger() ledger {
	return ledger{heard: map[string][]receipt{}, straddlers: map[string][]int64{}, acks: map[string][]write{}}
}

func (l *ledger) locked(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
}

// fail is for a service's goroutines, which may outlive the test.
func (l *ledger) fail(format string, args ...any) {
	l.locked(func() { l.failures = append(l.failures, fmt.Sprintf(format, args...)) })
}

func (l *ledger) noteHeard(subject string, r receipt) {
	l.locked(func() { l.heard[subject] = append(l.heard[subject], r) })
}

func (l *ledger) noteStraddler(subject string, number int64) {
	l.locked(func() { l.straddlers[subject] = append(l.straddlers[subject], number) })
}

func (l *ledger) noteAck(subject string, w write) {
	l.locked(func() { l.acks[subject] = append(l.acks[subject], w) })
}

func (l *ledger) noteFuture(id, value string) {
	l.locked(func() { l.futures = append(l.futures, future{id, value}) })
}

func (l *ledger) checkFailures(t *testing.T) {
	t.Helper()
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.failures) > 0 {
		t.Fatal(strings.Join(l.failures[:min(len(l.failures), 5)], "\n"))
	}
}

// checkOrder holds the system to what NATS promises: the messages of one
// connection arrive in order and at most once.
func (l *ledger) checkOrder(t *testing.T) (messages int) {
	t.Helper()
	l.mu.Lock()
	defer l.mu.Unlock()
	for subject, receipts := range l.heard {
		last := map[uint64]int64{}
		for _, r := range receipts {
			if slices.Contains(l.straddlers[subject], r.number) {
				continue
			}
			if r.number <= last[r.life] {
				t.Fatalf("on %s, number %d came after %d", subject, r.number, last[r.life])
			}
			last[r.life] = r.number
		}
		messages += len(receipts)
	}
	return messages
}

// checkWrites finds every acknowledged write in its place, and those of one writer in order.
func (l *ledger) checkWrites(t *testing.T, stored map[uint64]string) (writes int) {
	t.Helper()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, acks := range l.acks {
		for i, w := range acks {
			if stored[w.sequence] != w.body {
				t.Fatalf("%q was acknowledged as %d, where the stream has %q", w.body, w.sequence, stored[w.sequence])
			}
			if i > 0 && w.sequence <= acks[i-1].sequence {
				t.Fatalf("%q is stored before %q", w.body, acks[i-1].body)
			}
		}
		writes += len(acks)
	}
	return writes
}

// latestFutures returns up to count of them.
func (l *ledger) latestFutures(count int) (latest []future) {
	l.locked(func() { latest = slices.Clone(l.futures[max(len(l.futures)-count, 0):]) })
	return latest
}

// checkFutures reads futures again. Each must be there, and one that was read must have the same value.
func checkFutures(t *testing.T, reader *nats.Conn, futures []future) {
	t.Helper()
	for _, f := range futures {
		until(t, func() error {
			m, err := reader.Request("$SLUICE.GET."+f.id, nil, 2*attempt)
			if err != nil {
				return err
			}
			if problem := m.Header.Get("Nats-Service-Error"); strings.Contains(problem, "store is unavailable") {
				return fmt.Errorf("future %s: %s", f.id, problem)
			}
			if m.Header.Get("Nats-Service-Error-Code") == "404" || f.value != "" && string(m.Data) != f.value {
				t.Fatalf("future %s held %q, and now gives %q, %v", f.id, f.value, m.Data, m.Header)
			}
			return nil
		})
	}
}
