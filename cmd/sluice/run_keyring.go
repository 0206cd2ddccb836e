package main

import (
	"bytes"
	"context"
	"log/slog"
	"os"
	"syscall"
	"time"

	"github.com/sluice/sluice/sidecar"
)

const keyringPoll = 500 * time.Millisecond

// keyringWatch follows the file of a --keyring, if there is one.
type keyringWatch struct {
	file string
	last []byte
}

// newKeyringWatch must come before the sidecars start, so that it misses no change.
func newKeyringWatch(file string) *keyringWatch {
	w := &keyringWatch{file: file}
	w.hasChanged()
	return w
}

func (w *keyringWatch) hasChanged() bool {
	content, _ := os.ReadFile(w.file) // one that cannot be read is as broken as an empty one, and the sidecar says why
	changed := !bytes.Equal(content, w.last)
	w.last = content
	return changed
}

// run has the sidecars take up each change until ctx ends. A change to sluice.yaml may
// have been refused for want of those keys, so it also has that loaded again, through hup.
func (w *keyringWatch) run(ctx context.Context, hup chan<- os.Signal, log *slog.Logger, sidecars ...*sidecar.Sidecar) {
	for tick := time.Tick(keyringPoll); w.file != ""; {
		select {
		case <-tick:
		case <-ctx.Done():
			return
		}
		if !w.hasChanged() {
			continue
		}
		for _, wrapper := range sidecars {
			if err := wrapper.ReloadKeyring(); err != nil {
				log.Error("kept the last good keyring", "service", wrapper.State().Name, "error", err)
			}
		}
		select {
		case hup <- syscall.SIGHUP:
		default: // one is waiting already
		}
	}
}
