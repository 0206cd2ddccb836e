// Package starter writes the files that a new system begins with.
package starter

import (
	_ "embed" // for the files
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/textfile"
	"github.com/sluice/sluice/policy"
)

var (
	//go:embed files/sluice.yaml
	system string
	//go:embed files/policy/rules.rego
	rules string
	//go:embed files/policy/rules_test.rego
	tests string
)

// File is one file of the starter.
type File struct {
	Path    string
	Purpose string
	text    string
}

// Write creates the starter in dir. If any of its files is there already, it
// writes none, and the error is [fs.ErrExist].
func Write(dir string) ([]File, error) {
	parsed, err := config.Parse("sluice.yaml", []byte(system))
	if err != nil {
		return nil, err
	}
	standIns, err := policy.StandIns(parsed)
	if err != nil {
		return nil, err
	}
	files := []File{
		{filepath.Join(dir, "sluice.yaml"), "three services and their subjects", system},
		{filepath.Join(dir, "sluice.schema.json"), "completion and checks in your editor", config.Schema},
		{filepath.Join(dir, "policy", "rules.rego"), "a rule of your own", rules},
		{filepath.Join(dir, "policy", "rules_test.rego"), "its tests", tests},
	}
	for _, name := range slices.Sorted(maps.Keys(standIns)) {
		files = append(files, File{filepath.Join(dir, "policy", name), "for opa and Regal; 'sluice policy helpers' renews it", string(standIns[name])})
	}
	for _, file := range files {
		if _, err := os.Lstat(file.Path); err == nil {
			return nil, fmt.Errorf("%s: %w, so nothing was written: name another folder, as in 'sluice init trial'", file.Path, fs.ErrExist)
		}
	}
	if err := os.MkdirAll(filepath.Join(dir, "policy"), 0o755); err != nil {
		return nil, err
	}
	for i, file := range files {
		if err := textfile.Create(file.Path, file.text, 0o644); err != nil {
			for _, written := range files[:i] {
				err = errors.Join(err, os.Remove(written.Path))
			}
			return nil, err
		}
	}
	return files, nil
}
