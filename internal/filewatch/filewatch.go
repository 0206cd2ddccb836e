// Package filewatch notices when files change. It polls, because that sees link
// swaps, editors' renames and network file systems alike.
package filewatch

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/sluice/sluice/internal/textfile"
)

const (
	// Interval is the time between two looks at files that are at rest.
	Interval = 500 * time.Millisecond
	// SettleTime is how long files must stay the same before they are loaded, so
	// that a half-written one is not.
	SettleTime = 150 * time.Millisecond
	// maxReadSize is the largest file that each look reads. A larger one is judged
	// by its size, time and resolved path.
	maxReadSize = 64 << 10
)

// State is a digest of some files, which changes whenever one of them does. It is never empty.
type State string

// StateOf looks at the named files. That one cannot be read is part of the state.
func StateOf(names ...string) State {
	hash := sha256.New()
	for _, name := range names {
		switch info, err := os.Stat(name); {
		case err != nil:
			fmt.Fprintln(hash, name, err)
		case !info.Mode().IsRegular(): // reading a pipe would take its content from the real reader
			fmt.Fprintln(hash, name, info.Mode())
		case info.Size() > maxReadSize:
			resolved, err := filepath.EvalSymlinks(name)
			fmt.Fprintln(hash, resolved, err, info.Size(), info.Mode(), info.ModTime().UnixNano())
		default:
			content, err := textfile.ReadAtMost(name, 1<<20) // it may have grown
			fmt.Fprintln(hash, name, len(content), err)
			hash.Write(content)
			clear(content) // it may be a key
		}
	}
	return State(hash.Sum(nil))
}

// Poller decides when changed files are ready to be loaded.
type Poller struct {
	// Seen is the state at the last poll, and Loaded the one that the caller last loaded.
	Seen, Loaded State
}

// Poll calls load if the files have come to rest in a state other than Loaded.
// It returns how long to wait until the next poll.
func (p *Poller) Poll(now State, load func()) time.Duration {
	previous := p.Seen
	switch p.Seen = now; now {
	case p.Loaded:
	case previous:
		load()
	default:
		return SettleTime
	}
	return Interval
}

// Follow calls load after each change to a file, until ctx ends. loaded is the
// file's state from before the caller first read it, so that no change is missed.
func Follow(ctx context.Context, name string, loaded State, load func()) {
	p := Poller{Loaded: loaded}
	for wait := Interval; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		wait = p.Poll(StateOf(name), func() {
			load()
			if p.Loaded = p.Seen; StateOf(name) != p.Seen {
				p.Loaded = "" // load may have read either state
			}
		})
	}
}
