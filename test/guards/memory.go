package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"time"

	"github.com/sluice/sluice/internal/textfile"
)

// memory is what earlier runs found. It decides what is tried first, and never stands in for a result.
type memory struct {
	// NoticedBy has the test that last noticed each guard, by [keysOf].
	NoticedBy map[string]string
	// Costs has the processor time of each test.
	Costs map[string]time.Duration
}

func defaultMemory() string {
	folder, err := os.UserCacheDir()
	if err != nil {
		folder = os.TempDir()
	}
	return filepath.Join(folder, "sluice", "guards.json")
}

func recall(file string) (*memory, error) {
	m := &memory{map[string]string{}, map[string]time.Duration{}}
	text, err := os.ReadFile(file)
	if err == nil {
		err = json.Unmarshal(text, m)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s cannot be read, and can be deleted: %w", file, err)
	}
	return m, nil
}

// remember adds what a search found to the file, which another run may have written meanwhile.
func remember(file string, s *search) error {
	m, err := recall(file)
	if err != nil {
		return err
	}
	for _, each := range s.trials {
		if each.noticedBy != nil {
			m.NoticedBy[each.key] = each.noticedBy.String()
		} else if each.earlier != nil && each.outlastedEarlier {
			delete(m.NoticedBy, each.key)
		}
	}
	for _, t := range s.tests {
		if t.baseline != nil {
			m.Costs[t.String()] = t.baseline.cost
		}
	}
	text, err := json.Marshal(m)
	if err = errors.Join(err, os.MkdirAll(filepath.Dir(file), 0o700)); err != nil {
		return err
	}
	return textfile.Replace(file, text)
}

// keysOf returns a name for each guard that is its own, and stays the same when lines move.
func keysOf(all []guard) []string {
	keys, seen := make([]string, len(all)), map[string]int{}
	for i, g := range all {
		name := path.Dir(g.file) + " " + g.name()
		seen[name]++
		keys[i] = fmt.Sprint(name, " #", seen[name])
	}
	return keys
}
