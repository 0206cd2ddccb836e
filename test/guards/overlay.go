package main

import (
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const doors = "sidecar/internal/door"

//go:embed switches.go.txt
var switches string

// writeOverlay writes into folder the doors with their switches, and the file for go's -overlay.
func writeOverlay(root, folder string) (overlay string, guards []guard, err error) {
	names, err := filepath.Glob(filepath.Join(root, doors, "*.go"))
	if err != nil || len(names) == 0 {
		return "", nil, errors.Join(fmt.Errorf("%s has no Go files: run this from the repository's root", doors), err)
	}
	replace := map[string]string{}
	write := func(name string, source []byte) error {
		replace[name] = filepath.Join(folder, filepath.Base(name))
		return os.WriteFile(replace[name], source, 0o600)
	}
	for _, name := range names {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		source, err := os.ReadFile(name)
		if err == nil {
			source, guards, err = instrument(name, source, guards)
		}
		if err == nil {
			err = write(name, source)
		}
		if err != nil {
			return "", nil, err
		}
	}
	if err := write(filepath.Join(root, doors, "guard_switches.go"), fmt.Appendf(nil, "%s\nconst guardCount = %d\n", switches, len(guards))); err != nil {
		return "", nil, err
	}
	content, err := json.Marshal(struct{ Replace map[string]string }{replace})
	overlay = filepath.Join(folder, "overlay.json")
	return overlay, guards, errors.Join(err, os.WriteFile(overlay, content, 0o600))
}
