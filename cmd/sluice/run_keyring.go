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

// newKeyringWatch notes the file's present state. Call it before the sidecars start, so that no change is
// missed.
func newKeyringWatch(file string) *keyringWatch { return &keyringWatch{file, filewatch.StateOf(file)} }

// run reloads the sidecars' keyring after each change to the file, until ctx ends. It then reloads
// sluice.yaml too, through hup, since a change there may have been refused for lack of those keys.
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
