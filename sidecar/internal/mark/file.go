package mark

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"github.com/sluice/sluice/internal/textfile"
	"github.com/sluice/sluice/labels"
)

const formatVersion = 1

// saved is the content of "<service>.mark". Every release must read it.
type saved struct {
	Version int    `json:"version"`
	Label   string `json:"label"`
}

// file is a saved mark. Replicas that share a directory share the file: it holds the join of their marks, and
// is reset only when none of them is running.
type file struct {
	path string
	// running is a shared lock that each sidecar holds while it runs, so that a reset can tell whether it is
	// alone.
	running *flock.Flock
}

func openFile(dir, service string, reset bool) (*file, error) {
	f := &file{path: filepath.Join(dir, service+".mark")}
	f.running = flock.New(f.path + ".running")
	if err := f.open(reset); err != nil {
		f.close()
		return nil, fmt.Errorf("cannot keep the high-water mark in %s: %w; give --state-dir a writable directory", dir, err)
	}
	return f, nil
}

func (f *file) open(reset bool) error {
	if err := os.MkdirAll(filepath.Dir(f.path), 0o700); err != nil {
		return err
	}
	if reset {
		alone, err := f.running.TryLock()
		if err != nil {
			return err
		}
		if alone {
			if err := os.Remove(f.path); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			if err := f.running.Unlock(); err != nil {
				return err
			}
		}
	}
	return f.running.RLock()
}

func (f *file) close() { _ = f.running.Close() } // the lock also ends with the process

func (f *file) read(lattice *labels.Lattice) (labels.Label, error) {
	raw, err := os.ReadFile(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return labels.Label{}, nil
	}
	var content saved
	if err == nil {
		err = json.Unmarshal(raw, &content)
	}
	if err == nil && content.Version != formatVersion {
		err = fmt.Errorf("its format is version %d, and this Sluice reads version %d", content.Version, formatVersion)
	}
	label := labels.Unknown()
	if err == nil {
		label, err = lattice.Parse(content.Label)
	}
	if err != nil {
		return label, fmt.Errorf("cannot read the saved high-water mark %s: %w; restart the service itself, and its sidecar with --reset-mark", f.path, err)
	}
	return label, nil
}

// join raises the saved mark to cover label, and returns once that is on disk.
func (f *file) join(lattice *labels.Lattice, label labels.Label) error {
	writing := flock.New(f.path + ".writing")
	if err := writing.Lock(); err != nil {
		return err
	}
	defer writing.Close()
	before, err := f.read(lattice)
	if err != nil {
		return err
	}
	raw, err := json.Marshal(saved{formatVersion, lattice.Format(before.Join(label))})
	if err != nil {
		return err
	}
	return textfile.Replace(f.path, append(raw, '\n'))
}
