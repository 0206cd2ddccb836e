package streams

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/sluice/sluice/internal/textfile"
)

const (
	// maxShares bounds the list. When it is full, the oldest entry that is not Lasting is dropped, or else
	// the oldest of all.
	maxShares     = 4096
	sharesVersion = 1
)

// Shares lists the push consumers of other services that this one receives from. It is safe for
// concurrent use, and its zero value is empty and is not saved.
//
// A client that reconnects only repeats its subscriptions, which do not say whose consumer
// they are for. So the lasting ones are saved, for the sidecar's next start.
type Shares struct {
	mu     sync.Mutex
	pushes []Push
	file   string
}

// savedShares is the content of "<service>.shares".
type savedShares struct {
	Version   int    `json:"version"`
	Consumers []Push `json:"consumers"`
}

// Open reads the list that is saved in dir, and saves it there from now on. With reset,
// which is for a service that starts afresh, it starts empty.
func (s *Shares) Open(dir, service string, reset bool) (err error) {
	if dir == "" {
		return nil
	}
	s.file = filepath.Join(dir, service+".shares")
	if reset {
		err = os.Remove(s.file)
	} else {
		s.pushes, err = readShares(s.file)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot read which push consumers the service shares from %s: %w; delete the file, and restart the service", s.file, err)
	}
	return nil
}

func readShares(file string) ([]Push, error) {
	raw, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	var saved savedShares
	if err := json.Unmarshal(raw, &saved); err != nil {
		return nil, err
	}
	if saved.Version != sharesVersion {
		return nil, fmt.Errorf("its format is version %d, and this Sluice reads version %d", saved.Version, sharesVersion)
	}
	return saved.Consumers, nil
}

func (s *Shares) lists(push Push) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Contains(s.pushes, push)
}

// add lists push in place of what was known of that consumer. After an error it is listed, but not saved.
func (s *Shares) add(push Push) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	with := func(list []Push) []Push {
		list = append(slices.DeleteFunc(list, func(old Push) bool { return old.Prefix == push.Prefix && old.key() == push.key() }), push)
		if len(list) <= maxShares {
			return list
		}
		oldest := max(slices.IndexFunc(list, func(old Push) bool { return !old.Lasting }), 0)
		return slices.Delete(list, oldest, oldest+1)
	}
	if s.pushes = with(s.pushes); s.file == "" || !push.Lasting {
		return nil
	}
	// Replicas may share the directory, so their entries are kept.
	saved, err := readShares(s.file)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	raw, err := json.Marshal(savedShares{sharesVersion, with(saved)})
	if err != nil {
		return err
	}
	return textfile.Replace(s.file, append(raw, '\n'))
}

// Remove forgets a consumer that the service was refused, until it asks for it again or the sidecar restarts.
func (s *Shares) Remove(origin Origin) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pushes = slices.DeleteFunc(s.pushes, origin.is)
}

// Has reports whether the consumer is listed.
func (s *Shares) Has(origin Origin) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.pushes, origin.is)
}

func (o Origin) is(push Push) bool {
	return push.Stream == string(o.Stream) && push.Consumer == string(o.Consumer)
}

// Owners returns the services whose listed consumers have a deliver subject.
func (s *Shares) Owners(deliverSubject string) (owners []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, push := range s.pushes {
		if push.Subject == deliverSubject && !slices.Contains(owners, push.Owner) {
			owners = append(owners, push.Owner)
		}
	}
	return owners
}
