package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"time"
)

// epoch dates every file, so that builds repeat. It is the earliest date of a zip file.
var epoch = time.Date(1980, time.January, 1, 0, 0, 0, 0, time.UTC)

// file is an entry of an archive or an image.
type file struct {
	name    string
	mode    os.FileMode
	owner   int
	content []byte
}

func under(dir string, files []file) []file {
	moved := slices.Clone(files)
	for i := range moved {
		moved[i].name = path.Join(dir, moved[i].name)
	}
	return moved
}

func (r *release) writeArchive(t *target, completions []file) error {
	name := fmt.Sprintf("sluice_%s_%s_%s", r.version, t.os, t.arch)
	write, extension := writeTarGzip, ".tar.gz"
	if t.os == "windows" {
		write, extension = writeZip, ".zip"
	}
	var archive bytes.Buffer
	if err := write(&archive, under(name, slices.Concat(t.binaries, t.documents, completions))); err != nil {
		return err
	}
	return os.WriteFile(r.staged(name+extension), archive.Bytes(), 0o644)
}

func writeTarGzip(out io.Writer, files []file) error {
	compressed := gzip.NewWriter(out)
	return errors.Join(writeTar(compressed, files), compressed.Close())
}

func writeTar(out io.Writer, files []file) error {
	const stickyBit = 0o1000
	archive := tar.NewWriter(out)
	for _, f := range files {
		header := &tar.Header{
			Name: f.name, Mode: int64(f.mode.Perm()), Size: int64(len(f.content)), Uid: f.owner, Gid: f.owner, ModTime: epoch,
		}
		if f.mode.IsDir() {
			header.Typeflag, header.Name = tar.TypeDir, f.name+"/"
		}
		if f.mode&os.ModeSticky != 0 {
			header.Mode |= stickyBit
		}
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
		if _, err := archive.Write(f.content); err != nil {
			return err
		}
	}
	return archive.Close()
}

func writeZip(out io.Writer, files []file) error {
	archive := zip.NewWriter(out)
	for _, f := range files {
		header := &zip.FileHeader{Name: f.name, Method: zip.Deflate, Modified: epoch}
		header.SetMode(f.mode)
		entry, err := archive.CreateHeader(header)
		if err != nil {
			return err
		}
		if _, err := entry.Write(f.content); err != nil {
			return err
		}
	}
	return archive.Close()
}
