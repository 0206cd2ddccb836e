package faults

import (
	"flag"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	seed   = flag.Uint64("seed", 1, "decides the order of the faults and whom they strike")
	rounds = flag.Int("rounds", 1, "how often to inject each fault; above 1, the slow faults too")
	only   = flag.String("fault", "", "inject only the faults whose names hold this text")
)

func TestMain(m *testing.M) {
	if args := os.Args[1:]; len(args) > 0 && args[0] == serverRole {
		if err := serve(args[1]); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	m.Run()
}

// fault breaks something, checks what must hold meanwhile, and takes the cause away.
type fault struct {
	name   string
	inject func(*rig)
	slow   bool
}

var faults = []fault{
	{name: "kill each sidecar", inject: (*rig).killSidecars},
	{name: "terminate a busy sidecar", inject: (*rig).terminateBusySidecar},
	{name: "drain a sidecar with work in hand", inject: (*rig).drainSidecar},
	{name: "kill a leading server", inject: (*rig).killServer},
	{name: "put a server in lame-duck mode", inject: (*rig).retireServer},
	{name: "freeze a link", inject: (*rig).freezeLink},
	{name: "cut links", inject: (*rig).cutLinks},
	{name: "stall a reader", inject: (*rig).stallReader},
	{name: "reload the policy", inject: (*rig).reloadPolicy},
	{name: "make the state directory unwritable", inject: (*rig).breakStateDir},
	{name: "make the audit file unwritable", inject: (*rig).breakAuditLog},
	{name: "rotate the credentials", inject: (*rig).rotateCredentials},
	{name: "withdraw permissions", inject: (*rig).withdrawPermissions},
	{name: "lower the servers' limits", inject: (*rig).lowerLimits},
	{name: "partition the servers", inject: (*rig).partitionServers},
	{name: "lose a link without a word", inject: (*rig).swallowLink, slow: true},
	{name: "kill all servers", inject: (*rig).killAllServers, slow: true},
}

func TestFaults(t *testing.T) { injectFaults(t, false, faults) }

func injectFaults(t *testing.T, encrypted bool, faults []fault) {
	if testing.Short() {
		t.Skip("fault injection is left out by -short")
	}
	order := slices.DeleteFunc(slices.Clone(faults), func(f fault) bool {
		return !strings.Contains(f.name, *only) || f.slow && *rounds == 1 && *only == ""
	})
	if len(order) == 0 {
		t.Skipf("no fault has %q in its name", *only)
	}
	r := newRig(t, *seed, encrypted)
	for range *rounds {
		r.dice.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
		for _, f := range order {
			t.Log(f.name)
			start := time.Now()
			f.inject(r)
			r.traffic.awaitProgress()
			for _, each := range r.sidecars() {
				each.awaitNoLeak()
			}
			t.Logf("  over after %.1fs", time.Since(start).Seconds())
		}
	}
	r.traffic.stop()
	ledger := &r.traffic.ledger
	messages, writes, futures := ledger.checkOrder(t), ledger.checkWrites(t, r.stored(recordsStream, r.bodyOf())), ledger.latestFutures(math.MaxInt)
	checkFutures(t, r.traffic.nurse, futures)
	ledger.checkFailures(t)
	r.checkTheBus()
	t.Logf("%d faults: %d messages in order, %d acknowledged writes and %d futures kept", *rounds*len(order), messages, writes, len(futures))
}
