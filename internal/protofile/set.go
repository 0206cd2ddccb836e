package protofile

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/zstd"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/sluice/sluice/internal/textfile"
)

var errNotASet = errors.New("it is not a descriptor set in binary form, and its name does not end in .proto: " +
	"write one with buf build -o FILE.binpb or protoc --include_imports --descriptor_set_out=FILE")

// loadSet loads a descriptor set. An image from buf is one, with further fields.
func (l *Loader) loadSet(path string) error {
	if _, isLoaded := l.sums[path]; isLoaded {
		return nil
	}
	set, err := l.readSet(path)
	if err != nil {
		return err
	}
	// Of two members with one name, as in sets that were joined end to end, the last counts.
	members := map[string]*descriptorpb.FileDescriptorProto{}
	for _, member := range set.GetFile() {
		members[member.GetName()] = member
	}
	loaded := map[string]*file{}
	within := importer{remedy: func([]string) string {
		return "write the set with protoc --include_imports, or with buf build and without --exclude-imports"
	}}
	within.find = func(name string) (*file, error) {
		if members[name] == nil {
			return nil, nil
		}
		if loaded[name] == nil {
			f := newFile(fmt.Sprintf("%s in %s", name, path))
			f.proto, loaded[name] = members[name], f
			f.err = l.link(f, within)
		}
		return loaded[name], loaded[name].err
	}
	for _, member := range set.GetFile() {
		if _, err := within.find(member.GetName()); err != nil {
			return err
		}
	}
	return nil
}

func (l *Loader) readSet(path string) (*descriptorpb.FileDescriptorSet, error) {
	encoded, err := l.read(path, maxTotalSize)
	if _, ok := errors.AsType[*textfile.SizeError](err); ok {
		return nil, errTotalSize
	} else if err != nil {
		return nil, err
	}
	packedSize := len(encoded)
	if encoded, err = unpack(encoded); err != nil {
		return nil, fmt.Errorf("it is compressed, and cannot be unpacked: %w", err)
	}
	if err := l.addSize(len(encoded) - packedSize); err != nil {
		return nil, err
	}
	set := &descriptorpb.FileDescriptorSet{}
	if err = l.unmarshalTrimmed(encoded, set); errors.Is(err, errMalformed) || err == nil && len(set.GetFile()) == 0 {
		return nil, errNotASet
	}
	return set, err
}

// unpack undoes the gzip or zstd that buf applies to a file named .gz or .zst. It stops just beyond the limit.
func unpack(data []byte) ([]byte, error) {
	var unpacked io.Reader
	switch {
	case bytes.HasPrefix(data, []byte("\x1f\x8b")):
		reader, err := gzip.NewReader(bytes.NewReader(data))
		if err != nil {
			return nil, err
		}
		unpacked = reader
	case bytes.HasPrefix(data, []byte("\x28\xb5\x2f\xfd")):
		reader, err := zstd.NewReader(bytes.NewReader(data), zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(2*maxTotalSize))
		if err != nil {
			return nil, err
		}
		defer reader.Close()
		unpacked = reader
	default:
		return data, nil
	}
	return io.ReadAll(io.LimitReader(unpacked, maxTotalSize+1))
}
