package source

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/bundle"

	"github.com/sluice/sluice/internal/textfile"
)

// manifestOf has OPA read and check the manifest among entries, in either of its
// formats. OPA does that only for a bundle, so it is given one with nothing else in it.
func manifestOf(entries []archived) (bundle.Manifest, error) {
	var archive bytes.Buffer
	compressed := gzip.NewWriter(&archive)
	packer := tar.NewWriter(compressed)
	for _, entry := range entries {
		var err error
		switch name := path.Base(entry.name); {
		case entry.isLink:
			continue
		case strings.HasSuffix(name, bundle.ManifestExt):
			entry.content, err = textfile.Decode(entry.content)
		case !strings.HasSuffix(name, bundle.ManifestProtoExt):
			continue
		}
		if err == nil {
			err = packer.WriteHeader(&tar.Header{Name: entry.name, Typeflag: tar.TypeReg, Size: int64(len(entry.content))})
		}
		if err == nil {
			_, err = packer.Write(entry.content)
		}
		if err != nil {
			return bundle.Manifest{}, err
		}
	}
	if err := errors.Join(packer.Close(), compressed.Close()); err != nil {
		return bundle.Manifest{}, err
	}
	contents, err := bundle.NewReader(&archive).Read()
	return contents.Manifest, err
}

// regoVersionIn returns the version that a manifest gives to a file, by its path in the bundle.
func regoVersionIn(manifest *bundle.Manifest, within string) (ast.RegoVersion, error) {
	// OPA documents patterns with a leading slash, and matches names as they were packed.
	unlisted := &bundle.Manifest{RegoVersion: manifest.RegoVersion}
	usual, err := unlisted.RegoVersionForFile(within)
	if err != nil {
		return usual, err
	}
	for _, name := range []string{"/" + within, within, "./" + within} {
		if version, err := manifest.RegoVersionForFile(name); err != nil || version != usual {
			return version, err
		}
	}
	if usual == ast.RegoUndefined {
		return ast.RegoV1, nil
	}
	return usual, nil
}

// folderManifest is the .manifest of a folder of loose files.
type folderManifest struct {
	folder   string
	manifest bundle.Manifest
}

func (p *Parsed) addManifest(file File) error {
	manifest, err := manifestOf([]archived{{name: bundle.ManifestExt, content: file.content}})
	p.manifests = append(p.manifests, &folderManifest{filepath.Dir(file.Name), manifest})
	return err
}

// addLooseModule reads a file in the Rego version that the nearest manifest gives.
func (p *Parsed) addLooseModule(file File) (err error) {
	version := ast.RegoV1
	for _, nearest := range slices.Backward(p.manifests) {
		if within, relErr := filepath.Rel(nearest.folder, file.Name); relErr == nil && filepath.IsLocal(within) {
			if version, err = regoVersionIn(&nearest.manifest, filepath.ToSlash(within)); err != nil {
				return err
			}
			break
		}
	}
	_, err = p.addModule(file, version, upgradeAdvice)
	return err
}
