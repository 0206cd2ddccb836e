package store

import (
	"strconv"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

func TestAWrongHintOnlyDelaysARead(t *testing.T) {
	s := storeAt(t, testbus.Start(t).ClientURL(), Options{})
	await(s, begin(t, s, 0).ID, 0)
	ticket := begin(t, s, 0)
	waiting := await(s, ticket.ID, 0)
	testbus.Eventually(t, "the watch runs", func() bool {
		s.waits.mu.Lock()
		defer s.waits.mu.Unlock()
		return s.waits.watching
	})
	resolve(t, s, ticket, result)
	waiting.gives(t, result)

	s.waits.began(ticket.ID, ticket.revision) // as if the watch had missed the value
	await(s, ticket.ID, 0).gives(t, result)
}

func TestFreshKeepsTheLatestPendingFutures(t *testing.T) {
	f := fresh{revisions: map[string]uint64{}}
	for i := range maxFresh + 1 {
		f.add(strconv.Itoa(i), 7)
	}
	f.announce("1", 7)
	f.announce("2", 8)
	for id, want := range map[string]uint64{"0": 0, "1": 7, "2": 0, strconv.Itoa(maxFresh): 7} {
		if got := f.revisions[id]; got != want {
			t.Errorf("future %s is held at revision %d, want %d", id, got, want)
		}
	}
}
