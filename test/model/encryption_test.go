package model

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

// aCiphertext is what the client without a sidecar hears of an encrypted message.
const aCiphertext = "a ciphertext"

// encrypt makes s a system with encryption. Audit mode cannot deliver what a keyring
// does not open, so it is left to services that are cleared for everything.
func (s *system) encrypt() {
	s.encrypted = true
	for _, each := range s.services {
		if each.audit {
			each.clearance = label{s.levels - 1, 1<<s.tags - 1}
		}
	}
}

// onBus notes which faces of a message the bus must not see, and returns what it sees of the first.
func (m *model) onBus(sender *service, faces []face) string {
	for _, each := range faces {
		m.bodies[each.body] = m.encrypted && sender.labelling != bare && each.label != label{}
	}
	if m.bodies[faces[0].body] {
		return aCiphertext
	}
	return faces[0].body
}

func TestWithEncryptionSidecarsAgreeWithTheModelAndTheBusSeesNothingHigh(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	bus := testbus.Start(t, func(o *server.Options) { o.StoreDir = folder }).ClientURL()
	on := groundAt(t, bus)
	on.encrypted = true
	var secrets, onTheWire, onDisk int
	for i := range (*systems + 1) / 2 {
		tap := testbus.Tap(t, bus)
		on.url = tap.URL
		g, err := playGame(t.Context(), on, *firstSeed+i, "")
		if err != nil {
			t.Fatal(err)
		}
		disk := filepath.Join(folder, "jetstream", "$G", "streams", g.model.prefix)
		for body, hidden := range g.model.bodies {
			seen, stored := tap.Saw(body), testbus.OnDisk(t, disk, body)
			if hidden && (seen || stored) {
				t.Fatalf("with -seed %d, %s crossed the bus (%t) or is on its disk (%t)", *firstSeed+i, body, seen, stored)
			}
			secrets, onTheWire, onDisk = secrets+count(hidden), onTheWire+count(seen), onDisk+count(stored)
		}
	}
	summary := fmt.Sprintf("%d high bodies were hidden; of the others %d were seen on the wire and %d on disk", secrets, onTheWire, onDisk)
	if t.Log(summary); *systems >= usualSystems && slices.Contains([]int{secrets, onTheWire, onDisk}, 0) {
		t.Error("the search shows nothing: " + summary)
	}
}

func count(holds bool) int {
	if holds {
		return 1
	}
	return 0
}
