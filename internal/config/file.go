package config

import (
	"errors"
	"io/fs"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/textfile"
)

// MaxSize bounds a sluice.yaml, which takes several times its size in memory to read.
const MaxSize = 16 << 20

// ReadFile returns the bytes of a sluice.yaml. Every error is a [Faults].
func ReadFile(file string) ([]byte, error) {
	raw, err := textfile.ReadAtMost(file, MaxSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, Faults{{File: file, Cause: "no such file: name it with --config, or write one with 'sluice init'"}}
	}
	if err != nil {
		return nil, Faults{{File: file, Cause: err.Error()}}
	}
	return raw, nil
}

// Document parses the one document of some other YAML file, with the checks
// and hints that sluice.yaml gets. Every error is a [Faults].
func Document(file string, raw []byte) (*yaml.Node, error) {
	r := &reader{system: &System{File: file}, reported: map[Fault]bool{}}
	root := r.document(raw)
	if len(r.faults) > 0 {
		return nil, r.faults
	}
	return root, nil
}
