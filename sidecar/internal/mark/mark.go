// Package mark keeps a service's high-water mark: the join of the labels of everything that it has received.
package mark

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/labels"
)

// Mark is a high-water mark, which only rises. It is safe for concurrent use. A reload can replace the
// lattice while a connection still uses the old one, so the methods take the lattice that a label belongs to.
type Mark struct {
	now     atomic.Pointer[state]
	raising sync.Mutex
	file    *file // nil when the mark is kept in memory only
}

type state struct {
	lattice *labels.Lattice
	label   labels.Label
}

// Open returns the mark of a service, starting from what is saved in dir unless
// reset is set. With an empty dir nothing is saved.
func Open(dir, service string, lattice *labels.Lattice, reset bool) (*Mark, error) {
	m := &Mark{}
	start := state{lattice: lattice}
	if dir != "" {
		var err error
		if m.file, err = openFile(dir, service, reset); err != nil {
			return nil, err
		}
		if !reset {
			if start.label, err = m.file.read(lattice); err != nil {
				m.Close()
				return nil, err
			}
		}
	}
	m.now.Store(&start)
	return m, nil
}

// Close releases the saved mark.
func (m *Mark) Close() {
	if m.file != nil {
		m.file.close()
	}
}

// In returns the mark as a label of lattice, or Unknown if that lacks its names.
func (m *Mark) In(lattice *labels.Lattice) labels.Label {
	now := m.now.Load()
	if now.lattice == lattice {
		return now.label
	}
	label, _ := translate(now.label, now.lattice, lattice) // Unknown on error
	return label
}

// Raise joins label into the mark and reports whether it rose. It returns only
// once the new mark is on disk; after an error the data must not be delivered.
func (m *Mark) Raise(lattice *labels.Lattice, label labels.Label) (rose bool, err error) {
	if label.FlowsTo(m.In(lattice)) {
		return false, nil
	}
	if label.IsUnknown() {
		label = lattice.Top()
	}
	m.raising.Lock()
	defer m.raising.Unlock()
	now := m.now.Load()
	if label, err = translate(label, lattice, now.lattice); err != nil || label.FlowsTo(now.label) {
		return false, err
	}
	next := &state{now.lattice, now.label.Join(label)}
	if m.file != nil {
		if err := m.file.join(next.lattice, next.label); err != nil {
			return false, err
		}
	}
	m.now.Store(next)
	return true, nil
}

// Move carries the mark over to a new lattice, by its names.
func (m *Mark) Move(to *labels.Lattice) error {
	m.raising.Lock()
	defer m.raising.Unlock()
	now := m.now.Load()
	if now.label.IsLowest() {
		m.now.Store(&state{lattice: to})
		return nil
	}
	label, err := translate(now.label, now.lattice, to)
	if err != nil {
		return fmt.Errorf("the service has seen %s: %w; keep that name until the service has restarted with --reset-mark",
			now.lattice.Format(now.label), err)
	}
	m.now.Store(&state{to, label})
	return nil
}

func translate(label labels.Label, from, to *labels.Lattice) (labels.Label, error) {
	return to.Parse(from.Format(label))
}
