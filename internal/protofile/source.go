package protofile

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/sluice/sluice/internal/textfile"
)

// searchPath is where the imports of one listed file are looked for.
type searchPath struct {
	// root is the folder of the configuration.
	root    string
	folders []string
}

// foldersUpTo returns the folder of path, each one above it that lies within root, and root.
func foldersUpTo(root, path string) (folders []string) {
	for folder := filepath.Dir(path); ; folder = filepath.Dir(folder) {
		folders = append(folders, folder)
		if below, err := filepath.Rel(root, folder); err != nil || below == "." || !filepath.IsLocal(below) {
			return append(folders, root)
		}
	}
}

func (l *Loader) loadSource(path string, search searchPath) (*file, error) {
	if known := l.sources[path]; known != nil {
		return known, known.err
	}
	text, err := l.read(path, maxSourceSize)
	if _, ok := errors.AsType[*textfile.SizeError](err); ok {
		return nil, fmt.Errorf("%s is larger than %d MiB, the limit for a .proto file: %s", path, maxSourceSize>>20, writeASet)
	} else if err != nil {
		return nil, err
	}
	f := newFile(path)
	l.sources[path] = f
	if f.proto, f.lines, err = l.parse(path, text); err != nil {
		f.err = err
		return nil, err
	}
	f.err = l.link(f, importer{
		find:   func(name string) (*file, error) { return l.findSource(name, search) },
		remedy: func(missing []string) string { return search.remedy(path, missing) },
	})
	return f, f.err
}

// findSource returns nil if no folder has the import.
func (l *Loader) findSource(name string, search searchPath) (*file, error) {
	for _, folder := range search.folders {
		path := filepath.Join(folder, filepath.FromSlash(name))
		if l.absent[path] {
			continue
		}
		if found, err := l.loadSource(path, search); !isAbsent(err) {
			return found, err
		}
		l.absent[path] = true
	}
	return nil, nil
}

// remedy says how to supply imports. If a folder above the importing file has one, it names that folder.
func (s searchPath) remedy(importing string, missing []string) string {
	root, rootErr := filepath.Abs(s.root)
	folder, err := filepath.Abs(importing)
	for rootErr == nil && err == nil && folder != filepath.Dir(folder) {
		folder = filepath.Dir(folder)
		hasOne := slices.ContainsFunc(missing, func(name string) bool {
			_, err := os.Stat(filepath.Join(folder, filepath.FromSlash(name)))
			return err == nil
		})
		if relative, err := filepath.Rel(root, folder); hasOne && err == nil {
			return fmt.Sprintf("add %q to proto_paths", filepath.ToSlash(relative))
		}
	}
	return "add the folder that an import's path starts from to proto_paths, or " + writeASet
}
