package config

import (
	"errors"
	"io/fs"
	"path/filepath"
)

func (r *reader) protoFile(file string, line int) {
	root, path := filepath.Dir(r.system.File), filepath.FromSlash(file)
	if !filepath.IsAbs(path) {
		path = filepath.Join(root, path)
	}
	err := r.protos.Load(root, path)
	if missing, ok := errors.AsType[*fs.PathError](err); ok && missing.Path == path && errors.Is(err, fs.ErrNotExist) {
		r.fault(line, "%q in protos does not exist: the path is relative to %s", file, r.system.File)
	} else if err != nil {
		r.fault(line, "%q in protos cannot be read: %v", file, err)
	}
	r.protosFailed = r.protosFailed || err != nil
	r.system.Protos, r.system.ProtoDigest = r.protos.Files(), r.protos.Digest()
}
