// Command release builds Sluice's archives, images and checksums. It needs only Go:
//
//	go -C tools/release run .
//
// The same commit, version and Go toolchain give the same bytes.
package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var allPlatforms = []string{"linux/amd64", "linux/arm64", "darwin/amd64", "darwin/arm64", "windows/amd64"}

var (
	// A version is an image's tag too.
	validVersion = regexp.MustCompile(`^[0-9A-Za-z][0-9A-Za-z._-]{0,99}$`)
	appVersion   = regexp.MustCompile(`(?m)^appVersion: "(.+)"`)
)

// release is one run. Its paths are absolute.
type release struct {
	root, out, scratch string
	version            string
}

func main() {
	out := flag.String("out", "dist", "the new or empty `folder` to fill, relative to the repository")
	version := flag.String("version", "", "the `version` to build in (default the chart's appVersion)")
	platforms := flag.String("platforms", strings.Join(allPlatforms, ","), "the `list` to build for")
	flag.Parse()
	if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(*out, *version, strings.Split(*platforms, ",")); err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
}

func run(out, version string, platforms []string) error {
	for _, platform := range platforms {
		if !slices.Contains(allPlatforms, platform) {
			return fmt.Errorf("unknown platform %q: use some of %s", platform, strings.Join(allPlatforms, ","))
		}
	}
	r, err := prepare(out, version)
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(r.scratch) }()
	if err := r.assemble(slices.Compact(slices.Sorted(slices.Values(platforms)))); err != nil {
		return err
	}
	// Only a whole release appears in the folder.
	if err := os.Remove(r.out); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if err := os.Rename(r.staged(""), r.out); err != nil {
		return err
	}
	fmt.Println("wrote", r.out)
	return nil
}

func prepare(out, version string) (*release, error) {
	root, err := filepath.Abs(filepath.Join("..", ".."))
	if err != nil {
		return nil, err
	}
	chart, err := os.ReadFile(filepath.Join(root, "charts", "sluice", "Chart.yaml"))
	if err != nil {
		return nil, fmt.Errorf("%w: run this as 'go -C tools/release run .' from the repository", err)
	}
	if match := appVersion.FindSubmatch(chart); version == "" && match != nil {
		version = string(match[1])
	}
	if !validVersion.MatchString(version) {
		return nil, fmt.Errorf("version %q cannot be an image's tag: use letters, digits, '.', '_' and '-'", version)
	}
	if out = filepath.Clean(out); !filepath.IsAbs(out) {
		out = filepath.Join(root, out)
	}
	if present, err := os.ReadDir(out); len(present) > 0 || err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("%s is not an empty folder: remove it, or choose another with -out", out)
	}
	if err := os.MkdirAll(filepath.Dir(out), 0o755); err != nil {
		return nil, err
	}
	// Go ignores a folder whose name starts with a dot.
	scratch, err := os.MkdirTemp(filepath.Dir(out), ".release-")
	if err != nil {
		return nil, err
	}
	r := &release{root: root, out: out, scratch: scratch, version: version}
	return r, os.Mkdir(r.staged(""), 0o755)
}

func (r *release) staged(name string) string { return filepath.Join(r.scratch, "out", name) }

func (r *release) assemble(platforms []string) error {
	var (
		completions []file
		images      []platformImage
	)
	for _, platform := range platforms {
		fmt.Println("building", platform)
		target, err := r.build(platform)
		if err != nil {
			return err
		}
		if completions == nil {
			if completions, err = r.completions(); err != nil {
				return err
			}
		}
		if err := r.writeArchive(target, completions); err != nil {
			return err
		}
		if target.os == "linux" {
			image, err := r.writeImage(target)
			if err != nil {
				return err
			}
			images = append(images, image)
		}
	}
	if err := r.writeIndex(images); err != nil {
		return err
	}
	return r.writeChecksums()
}

// writeChecksums writes the form that "sha256sum --check" reads.
func (r *release) writeChecksums() error {
	entries, err := os.ReadDir(r.staged(""))
	if err != nil {
		return err
	}
	var sums []byte
	for _, entry := range entries {
		content, err := os.ReadFile(r.staged(entry.Name()))
		if err != nil {
			return err
		}
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(content), entry.Name())
	}
	return os.WriteFile(r.staged("SHA256SUMS"), sums, 0o644)
}
