package config

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/protofile"
)

// loadProtos reads the values of the keys protos and proto_paths. Either is nil if the file lacks it.
func (r *reader) loadProtos(files, folders *yaml.Node) {
	loader := &protofile.Loader{}
	if folders != nil {
		loader.ImportPaths = r.protoPaths(folders)
		if files == nil && len(loader.ImportPaths) > 0 {
			r.fault(folders.Line, "proto_paths only says where imports are found: list the files to load under protos")
		}
	}
	if files == nil {
		return
	}
	// Report each error once, as many files may share one broken import, and stop at the first file that
	// exceeds the total size limit.
	reported, isFull := map[string]bool{}, false
	r.list(files, "protos", func(name string, line int) {
		if isFull {
			return
		}
		err := r.loadProto(loader, r.besideFile(name))
		switch {
		case err == nil || reported[err.Error()]:
			return
		case errors.Is(err, fs.ErrNotExist):
			r.fault(line, "%q in protos does not exist: the path is relative to %s", name, r.system.File)
		default:
			r.fault(line, "%q in protos cannot be read: %v", name, err)
		}
		r.protosFailed, reported[err.Error()], isFull = true, true, errors.Is(err, protofile.ErrTooMuch)
	})
	r.system.Protos, r.system.absentProtos, r.system.ProtoDigest = loader.Files(), append(r.system.absentProtos, loader.Absent()...), loader.Digest()
}

func (r *reader) loadProto(loader *protofile.Loader, path string) error {
	files, err := loader.Load(filepath.Dir(r.system.File), path)
	for _, file := range files {
		if addErr := r.protos.Add(file); err == nil {
			err = addErr
		}
	}
	return err
}

func (r *reader) protoPaths(node *yaml.Node) (folders []string) {
	r.list(node, "proto_paths", func(name string, line int) {
		folder := r.besideFile(name)
		if info, err := os.Stat(folder); err != nil || !info.IsDir() {
			r.fault(line, "%q in proto_paths is not a folder: write the folder that the paths of imports start from, relative to %s", name, r.system.File)
			r.system.absentProtos = append(r.system.absentProtos, folder)
			return
		}
		folders = append(folders, folder)
	})
	return folders
}

// besideFile resolves a path that is written in the file.
func (r *reader) besideFile(name string) string {
	path := filepath.FromSlash(name)
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(r.system.File), path)
}
