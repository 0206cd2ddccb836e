package crypt

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/time/rate"

	"github.com/sluice/sluice/internal/cache"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

func TestNoNumberIsUsedTwiceAndAFullDataKeyIsReplaced(t *testing.T) {
	var work atomic.Int64
	keys, plain := NewKeys(root, lattice, func() { work.Add(1) }), faceOf("", "", "0123456789abcdef")
	const senders, each, blocks = 4, 500, 5
	must(keys.sendingKey(ctx, high)).used.Store(keyCapacity - each*blocks)
	var mu sync.Mutex
	var running sync.WaitGroup
	seen, byKey := map[string]bool{}, map[string]int{}
	for range senders {
		running.Go(func() {
			var encrypter Encrypter
			for range each {
				face := plain
				err := encrypter.Encrypt(ctx, keys, high, stamp, &face, roomy)
				if _, errOpening := opened(keys, high, face); err != nil || errOpening != nil {
					t.Error(err, errOpening)
					return
				}
				mu.Lock()
				seen[string(face.Own)+string(face.Body[:numberSize])] = true
				byKey[string(face.Own)]++
				mu.Unlock()
			}
		})
	}
	running.Wait()
	if len(seen) != senders*each || len(byKey) != 2 || work.Load() != 4 {
		t.Errorf("%d distinct nonces under %d data keys, for %d public-key operations", len(seen), len(byKey), work.Load())
	}
	for _, count := range byKey {
		if count != each && count != (senders-1)*each {
			t.Errorf("a data key served %d messages", count)
		}
	}
}

func TestADataKeyEndsWithItsPeriodAndAtARotation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rotated := must(root.Rotate(lattice, time.Now().Add(keyPeriod+time.Minute)))
		keys, before := keysFrom(rotated), keysOf("high")
		var encrypter Encrypter
		last := ""
		for _, step := range []struct {
			after            time.Duration
			isNew, isRotated bool
		}{{0, true, false}, {keyPeriod - time.Second, false, false}, {2 * time.Second, true, false}, {time.Minute, true, true}, {time.Minute, false, true}} {
			time.Sleep(step.after)
			var face Face
			if err := encrypter.Encrypt(ctx, keys, high, stamp, &face, roomy); err != nil {
				t.Fatal(err)
			}
			_, errNow := opened(keys, high, face)
			_, errBefore := opened(before, high, face)
			if _, isUnknown := errors.AsType[*MissingKeyError](errBefore); errNow != nil || isUnknown != step.isRotated || (string(face.Own) != last) != step.isNew {
				t.Errorf("%+v: %q after %q; %v; with the keyring from before, %v", step, face.Own, last, errNow, errBefore)
			}
			last = string(face.Own)
		}
	})
}

func TestAFloodOfDataKeysIsSlowedAndLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const flood, burst, kept = 300, 100, 16
		keys := keysOf("high")
		keys.receiving = cache.NewTable[receivingKey](kept)
		keys.recovering.limiter = rate.NewLimiter(keys.recovering.limiter.Limit(), burst)
		start, fresh := time.Now(), func() Face { return encrypted(keysOf("low"), high, faceOf("", "", "hello"), roomy) }
		for range flood {
			if _, err := opened(keys, high, fresh()); err != nil {
				t.Fatal(err)
			}
		}
		if took, least := time.Since(start), (flood-burst-1)*time.Second/workRate; took < least {
			t.Errorf("%d keys were recovered in %v of simulated time, where the limit allows %v", flood, took, least)
		}
		ended, cancel := context.WithCancel(ctx)
		cancel()
		if face := fresh(); !errors.Is(new(Opener).Open(ended, keys, high, stamp, &face), context.Canceled) {
			t.Error("a wait outlived its context")
		}
	})
}

func TestAnEnvelopeThatCannotBeOpenedCostsNoPublicKeyWork(t *testing.T) {
	keys := NewKeys(root.For(lattice, high), lattice, func() { t.Error("a public-key operation") })
	face := encrypted(keysOf("low"), high, Face{}, roomy)
	share := string(face.Own[len(wire.KeyHeader+": 1;") : len(face.Own)-2])
	for envelope, want := range map[string]error{"1;" + share + share: ErrDamaged, "1;": ErrDamaged, "1;" + share[1:]: ErrDamaged, "2;" + share: ErrVersion} {
		if _, err := opened(keys, high, Face{Own: fmt.Appendf(nil, "%s: %s\r\n", wire.KeyHeader, envelope), Body: face.Body}); !errors.Is(err, want) {
			t.Errorf("%q: %v", envelope, err)
		}
	}
	if _, err := opened(keys, label("high+phi"), face); !errors.Is(err, ErrDamaged) {
		t.Errorf("without a share for its tag: %v", err)
	}
	if _, err := opened(keys, label("high+phi"), encrypted(keysOf("low"), label("high+phi"), Face{}, roomy)); err == nil {
		t.Error("it opened without the tag")
	}
}
