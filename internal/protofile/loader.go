// Package protofile loads .proto files and descriptor sets, with their imports.
//
// It keeps only what decides how a message is read: no services, extensions,
// comments or custom options. So a file loads without the imports that only those
// need, and two copies of a message that differ only in those are the same.
package protofile

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/sluice/sluice/internal/textfile"
)

// The limits let a sidecar load a second copy beside the one in use, as a reload
// does, within the memory that the chart gives it. docs/protobuf.md has the figures.
const (
	// maxSourceSize bounds one .proto file, whose syntax tree is far larger than its text.
	maxSourceSize = 1 << 20
	// maxTotalSize bounds all files together, with compressed ones as unpacked.
	maxTotalSize = 16 << 20
	// maxDefinitions bounds the files, imports, messages, fields and enum values together.
	maxDefinitions = 100_000
	// maxNameLength bounds a message's full name, which each of its fields repeats.
	maxNameLength = 256
)

// ErrTooMuch is in the error for a file that takes all files together beyond a limit.
var ErrTooMuch = errors.New("list only the files whose messages travel on the bus, or a descriptor set from buf build --type NAME --exclude-source-info")

var (
	errTotalSize   = fmt.Errorf("with it the protobuf files are larger than %d MiB: %w", maxTotalSize>>20, ErrTooMuch)
	errDefinitions = fmt.Errorf("with it the protobuf files have more than %d messages, fields and other definitions: %w", maxDefinitions, ErrTooMuch)
)

const writeASet = "list a descriptor set instead, from buf build -o FILE or protoc --include_imports --descriptor_set_out=FILE"

// Loader loads the files of one configuration, each of them once. The zero value is ready.
type Loader struct {
	// ImportPaths are the folders in which an import is looked for first.
	ImportPaths []string

	// sources holds the .proto files by path, and standard the built-in files by name.
	sources, standard map[string]*file
	// declaredIn lists the files that declare a message or enum of each name.
	declaredIn map[protoreflect.FullName][]*file
	// fresh holds the files that have been linked during this call of Load.
	fresh []protoreflect.FileDescriptor

	sums   map[string][sha256.Size]byte
	absent map[string]bool

	totalSize, definitions int
}

// Load reads a .proto file or a descriptor set and all that it imports, and returns the
// files that no earlier call did. An import is looked for in ImportPaths, then beside
// the file, then in each folder above that up to root.
func (l *Loader) Load(root, path string) ([]protoreflect.FileDescriptor, error) {
	if l.sources == nil {
		l.sources, l.standard, l.declaredIn = map[string]*file{}, map[string]*file{}, map[protoreflect.FullName][]*file{}
		l.sums, l.absent = map[string][sha256.Size]byte{}, map[string]bool{}
	}
	l.fresh = nil
	var err error
	if path = filepath.Clean(path); strings.EqualFold(filepath.Ext(path), ".proto") {
		_, err = l.loadSource(path, searchPath{root, slices.Concat(l.ImportPaths, foldersUpTo(root, path))})
	} else {
		err = l.loadSet(path)
	}
	return l.fresh, err
}

// read returns the bytes of a file, and counts them.
func (l *Loader) read(path string, limit int) ([]byte, error) {
	data, err := textfile.ReadAtMost(path, limit)
	if isAbsent(err) {
		l.absent[path] = true
		return nil, err
	}
	if l.sums[path] = sha256.Sum256(data); err != nil {
		return nil, err
	}
	return data, l.addSize(len(data))
}

func (l *Loader) addSize(size int) error {
	if l.totalSize += size; l.totalSize > maxTotalSize {
		return errTotalSize
	}
	return nil
}

func isAbsent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

// Files returns the path of every file that was read, or that is there but could not be, sorted.
func (l *Loader) Files() []string { return slices.Sorted(maps.Keys(l.sums)) }

// Absent returns the paths at which a file was looked for in vain, sorted.
// A file that appears at one of them changes what is loaded.
func (l *Loader) Absent() []string { return slices.Sorted(maps.Keys(l.absent)) }

// Digest is a hash of what the files hold, wherever they lie, or "" if there are none.
func (l *Loader) Digest() string {
	if len(l.sums) == 0 {
		return ""
	}
	var sums [][]byte
	for _, sum := range l.sums {
		sums = append(sums, sum[:])
	}
	slices.SortFunc(sums, bytes.Compare)
	sum := sha256.Sum256(bytes.Join(sums, nil))
	return hex.EncodeToString(sum[:])
}
