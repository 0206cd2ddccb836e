package source

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"
)

// archived is one entry of a bundle. Its name is clean and has no leading slash.
type archived struct {
	name    string
	content []byte
	isLink  bool
}

const tarBlock = 512

func cleanName(name string) string { return strings.TrimPrefix(path.Clean("/"+name), "/") }

// unpack reads a .tar.gz, or the .tar that is left when a server calls the
// gzip a transfer encoding.
func unpack(archive []byte) ([]archived, error) {
	plain, err := decompress(archive)
	if err != nil {
		return nil, err
	}
	var entries []archived
	names := map[string]bool{}
	rest := bytes.NewReader(plain)
	for reader, room := tar.NewReader(rest), int64(maxBundleSize); ; {
		left := rest.Len()
		header, err := reader.Next()
		switch {
		// Without its two closing blocks, an archive may have been cut off between two files.
		case errors.Is(err, io.EOF) && left-rest.Len() < 2*tarBlock:
			return nil, notABundle(io.ErrUnexpectedEOF)
		case errors.Is(err, io.EOF):
			return entries, nil
		case err != nil && !errors.Is(err, tar.ErrInsecurePath): // nothing is written to disk
			return nil, notABundle(err)
		}
		entry := archived{name: cleanName(header.Name), isLink: header.Typeflag == tar.TypeLink || header.Typeflag == tar.TypeSymlink}
		// macOS keeps each file's attributes beside it, under "._" and the same ending.
		if header.Typeflag == tar.TypeDir || header.Typeflag == tar.TypeXGlobalHeader || strings.HasPrefix(path.Base(entry.name), "._") {
			continue
		}
		switch room -= header.Size; {
		case room < 0: // a sparse file takes no room in the archive
			return nil, errUnpacksTooLarge
		case names[entry.name]:
			return nil, fmt.Errorf("the bundle holds %q twice, and one would replace the other: pack it afresh", entry.name)
		case len(entries) == maxFiles:
			return nil, fmt.Errorf("the bundle has more than %d files", maxFiles)
		}
		if entry.content, err = io.ReadAll(reader); err != nil {
			return nil, notABundle(err)
		}
		entries, names[entry.name] = append(entries, entry), true
	}
}

var errUnpacksTooLarge = fmt.Errorf("the bundle unpacks to more than %d MiB", maxBundleSize>>20)

func decompress(archive []byte) ([]byte, error) {
	const tarMagicAt = 257
	switch {
	case len(archive) > tarMagicAt && bytes.HasPrefix(archive[tarMagicAt:], []byte("ustar")):
		return archive, nil
	case bytes.HasPrefix(bytes.TrimSpace(archive), []byte("<")):
		return nil, errors.New("this is a web page, not a bundle: check the URL, and whether it asks for a login")
	}
	unpacked, err := gzip.NewReader(bytes.NewReader(archive))
	if err != nil {
		return nil, notABundle(err)
	}
	// The limit stops a small archive from unpacking to all of memory.
	switch plain, err := io.ReadAll(io.LimitReader(unpacked, maxBundleSize+1)); {
	case err != nil:
		return nil, notABundle(err)
	case len(plain) > maxBundleSize:
		return nil, errUnpacksTooLarge
	default:
		return plain, nil
	}
}

func notABundle(cause error) error {
	return fmt.Errorf("not a whole .tar.gz bundle (%w): build one with 'opa build'", cause)
}

func isPatch(entry archived) bool { return path.Base(entry.name) == "patch.json" }
