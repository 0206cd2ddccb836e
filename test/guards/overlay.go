package main

import (
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
)

//go:embed switches.go.txt
var switches string

// findings is all the guards under root, and the text of each file with its switches.
type findings struct {
	root    string
	guards  []guard
	sources map[string][]byte
}

func findGuards(root string, areas []area) (*findings, error) {
	found, tree := &findings{root: root, sources: map[string][]byte{}}, os.DirFS(root)
	for _, a := range areas {
		names, err := fs.Glob(tree, a.folder+"/*.go")
		if err != nil || len(names) == 0 {
			return nil, errors.Join(fmt.Errorf("%s has no Go files: run this from the repository's root", a.folder), err)
		}
		for _, name := range names {
			if strings.HasSuffix(name, "_test.go") {
				continue
			}
			source, err := fs.ReadFile(tree, name)
			if err == nil {
				found.sources[name], found.guards, err = instrument(name, source, found.guards)
			}
			if err != nil {
				return nil, err
			}
		}
	}
	return found, nil
}

// writeOverlay writes into folder some areas with their switches, and the file for go's -overlay.
func (f *findings) writeOverlay(folder string, areas []area) (overlay string, err error) {
	replace := map[string]string{}
	write := func(name string, source []byte) {
		file := filepath.Join(folder, strings.ReplaceAll(name, "/", "-"))
		replace[filepath.Join(f.root, name)], err = file, errors.Join(err, os.WriteFile(file, source, 0o600))
	}
	for _, a := range areas {
		for name, source := range f.sources {
			if path.Dir(name) == a.folder {
				write(name, source)
			}
		}
		write(a.folder+"/guard_switches.go", fmt.Appendf(nil, "package %s\n%s\nconst guardCount = %d\n", path.Base(a.folder), switches, len(f.guards)))
	}
	content, malformed := json.Marshal(struct{ Replace map[string]string }{replace})
	overlay = filepath.Join(folder, "overlay.json")
	return overlay, errors.Join(err, malformed, os.WriteFile(overlay, content, 0o600))
}
