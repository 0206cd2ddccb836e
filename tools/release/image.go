package main

import (
	"bytes"
	"encoding/pem"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
	"golang.org/x/crypto/x509roots/fallback/bundle"
)

const (
	imageUser   = 65532
	rootsNotice = "The root certificates in /etc/ssl/certs are Mozilla's, from golang.org/x/crypto/x509roots,\n" +
		"under the Mozilla Public License 2.0: https://mozilla.org/MPL/2.0/\n"
)

type platformImage struct {
	image v1.Image
	arch  string
}

// imageFiles is all that the image holds: there is no base, and so no shell.
func imageFiles(t *target) []file {
	var files []file
	for _, dir := range []string{
		"etc", "etc/sluice", "etc/ssl", "etc/ssl/certs", "run", "run/sluice",
		"usr", "usr/local", "usr/local/bin", "usr/share", "usr/share/doc", "usr/share/doc/sluice", "var", "var/lib",
	} {
		files = append(files, file{name: dir, mode: fs.ModeDir | 0o755})
	}
	files = append(files,
		file{name: "tmp", mode: fs.ModeDir | fs.ModeSticky | 0o777},
		// A volume that Docker mounts here takes this owner.
		file{name: "var/lib/sluice", mode: fs.ModeDir | 0o700, owner: imageUser},
		file{name: "etc/ssl/certs/ca-certificates.crt", mode: 0o644, content: publicRoots()},
		file{name: "usr/share/doc/sluice/ROOTS.txt", mode: 0o644, content: []byte(rootsNotice)},
	)
	return slices.Concat(files, under("usr/share/doc/sluice", t.documents), under("usr/local/bin", t.binaries))
}

// publicRoots leaves out the roots that are trusted only with a constraint, which PEM cannot express.
func publicRoots() (roots []byte) {
	for root := range bundle.Roots() {
		if root.Constraint == nil {
			roots = append(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: root.Certificate})...)
		}
	}
	return roots
}

func (r *release) newImage(t *target) (v1.Image, error) {
	var content bytes.Buffer
	if err := writeTarGzip(&content, imageFiles(t)); err != nil {
		return nil, err
	}
	open := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(content.Bytes())), nil }
	layer, err := tarball.LayerFromOpener(open, tarball.WithMediaType(types.OCILayer))
	if err != nil {
		return nil, err
	}
	base := mutate.ConfigMediaType(mutate.MediaType(empty.Image, types.OCIManifestSchema1), types.OCIConfigJSON)
	image, err := mutate.ConfigFile(base, &v1.ConfigFile{
		OS: t.os, Architecture: t.arch, Created: v1.Time{Time: epoch}, RootFS: v1.RootFS{Type: "layers"},
		Config: v1.Config{
			User:       fmt.Sprintf("%d:%d", imageUser, imageUser),
			Entrypoint: []string{"/usr/local/bin/sluice"},
			WorkingDir: "/etc/sluice",
			Env:        []string{"PATH=/usr/local/bin", "HOME=/var/lib/sluice"},
			Labels: map[string]string{
				"org.opencontainers.image.title":   "sluice",
				"org.opencontainers.image.version": r.version,
			},
		},
	})
	if err != nil {
		return nil, err
	}
	return mutate.Append(image, mutate.Addendum{Layer: layer, History: v1.History{Created: v1.Time{Time: epoch}, CreatedBy: "tools/release"}})
}

// writeImage writes the form that "docker load" reads.
func (r *release) writeImage(t *target) (platformImage, error) {
	image, err := r.newImage(t)
	if err != nil {
		return platformImage{}, err
	}
	tag, err := name.NewTag("sluice:" + r.version)
	if err != nil {
		return platformImage{}, err
	}
	archive := r.staged(fmt.Sprintf("sluice_%s_image_%s.tar", r.version, t.arch))
	return platformImage{image, t.arch}, tarball.WriteToFile(archive, tag, image)
}

// writeIndex writes all architectures as one OCI archive, for a registry.
func (r *release) writeIndex(images []platformImage) error {
	if len(images) == 0 {
		return nil
	}
	var index v1.ImageIndex = empty.Index
	for _, each := range images {
		platform := &v1.Platform{OS: "linux", Architecture: each.arch}
		index = mutate.AppendManifests(index, mutate.IndexAddendum{Add: each.image, Descriptor: v1.Descriptor{Platform: platform}})
	}
	dir := filepath.Join(r.scratch, "oci")
	folder, err := layout.Write(dir, empty.Index)
	if err != nil {
		return err
	}
	if err := folder.AppendIndex(index, layout.WithAnnotations(map[string]string{"org.opencontainers.image.ref.name": r.version})); err != nil {
		return err
	}
	var files []file
	for _, within := range []string{"", "blobs/sha256"} {
		found, err := readFiles(filepath.Join(dir, within), 0o644, func(string) bool { return true })
		if err != nil {
			return err
		}
		files = append(files, under(within, found)...)
	}
	var archive bytes.Buffer
	if err := writeTar(&archive, files); err != nil {
		return err
	}
	return os.WriteFile(r.staged(fmt.Sprintf("sluice_%s_image.oci.tar", r.version)), archive.Bytes(), 0o644)
}
