package main

import (
	"context"
	"log/slog"
	"os"
	"syscall"

	"github.com/sluice/sluice/internal/filewatch"
	"github.com/sluice/sluice/sidecar"
)

// keyringWatch follows the file of a --keyring, if there is one.
type keyringWatch struct {
	file   string
	loaded filewatch.State
}

// newKeyringWatch must come before the sidecars start, so that it misses no change.
func newKeyringWatch(file string) *keyringWatch { return &keyringWatch{file, filewatch.StateOf(file)} }

// run has the sidecars take up each change until ctx ends. A change to sluice.yaml may
// have been refused for want of those keys, so it also has that loaded again, through hup.
func (w *keyringWatch) run(ctx context.Context, hup chan<- os.Signal, log *slog.Logger, sidecars ...*sidecar.Sidecar) {
	if w.file == "" {
		return
	}
	filewatch.Follow(ctx, w.file, w.loaded, func() {
		for _, wrapper := range sidecars {
			if err := wrapper.ReloadKeyring(); err != nil {
				log.Error("kept the last good keyring", "service", wrapper.State().Name, "error", err)
			}
		}
		select {
		case hup <- syscall.SIGHUP:
		default: // one is waiting already
		}
	})
}
