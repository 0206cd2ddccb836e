package packaging

import (
	"crypto/sha256"
	"debug/elf"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
)

// released returns the one file of the release whose name ends so.
func released(suffix string) string {
	matches := must(filepath.Glob(filepath.Join(dist(), "sluice_*_"+suffix)))
	if len(matches) != 1 {
		panic(fmt.Sprintf("the release has %q for %s", matches, suffix))
	}
	return matches[0]
}

func wantDemo(t *testing.T, output string) {
	t.Helper()
	for _, part := range []string{`"gene test positive" reached doctor, patient-1.`, "BLOCKED by rule destination"} {
		if !strings.Contains(output, part) {
			t.Errorf("the demo did not print %q:\n%s", part, output)
		}
	}
}

// runDemo gives a binary an empty folder and no environment.
func runDemo(t *testing.T, binary string) {
	t.Helper()
	cmd := exec.Command(binary, "demo")
	cmd.Dir, cmd.Env = t.TempDir(), []string{}
	output, err := run(cmd)
	wantError(t, err, "")
	wantDemo(t, output)
}

func TestChecksumsCoverTheRelease(t *testing.T) {
	t.Parallel()
	cmd := exec.Command("sha256sum", "--check", "--strict", "SHA256SUMS")
	cmd.Dir = dist()
	if checked, files := strings.Count(mustRun(cmd), ": OK\n"), len(must(os.ReadDir(dist()))); checked != files-1 {
		t.Errorf("%d checksums for %d files", checked, files-1)
	}
}

func TestArchiveRunsTheDemo(t *testing.T) {
	t.Parallel()
	archive, dir := released("linux_"+runtime.GOARCH+".tar.gz"), t.TempDir()
	untar(archive, dir)
	name := strings.TrimSuffix(filepath.Base(archive), ".tar.gz")
	dir, version := filepath.Join(dir, name), strings.Split(name, "_")[1]
	for binary, argument := range map[string]string{"sluice": "version", "sluice-injector": "--version"} {
		if got := mustRun(exec.Command(filepath.Join(dir, binary), argument)); !strings.Contains(got, version) {
			t.Errorf("%s says %q, want version %s", binary, got, version)
		}
		program := must(elf.Open(filepath.Join(dir, binary)))
		if slices.ContainsFunc(program.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
			t.Errorf("%s is not static", binary)
		}
		check(program.Close())
	}
	for file, part := range map[string]string{
		"completions/sluice.bash": "complete -o default", "completions/_sluice": "#compdef sluice",
		"completions/sluice.fish": "complete -c sluice", "completions/sluice.ps1": "Register-ArgumentCompleter",
		"THIRD-PARTY.txt": "github.com/open-policy-agent/opa@",
	} {
		if !strings.Contains(read(dir, file), part) {
			t.Errorf("%s lacks %q", file, part)
		}
	}
	runDemo(t, filepath.Join(dir, "sluice"))
}

func TestInstallFromAFreshCloneRunsTheDemo(t *testing.T) {
	t.Parallel()
	clone, bin := t.TempDir(), t.TempDir()
	mustRun(inRepository("git", "clone", "--quiet", ".", clone))
	install := exec.Command("go", "install", "./cmd/...")
	install.Dir, install.Env = clone, append(os.Environ(), "GOBIN="+bin)
	mustRun(install)
	check(os.RemoveAll(clone))
	runDemo(t, filepath.Join(bin, "sluice"))
}

func TestImageRunsTheDemo(t *testing.T) {
	t.Parallel()
	demo := newContainer(newHost(t), "the demo", sluiceImage())
	if demo.User != "65532:65532" {
		t.Errorf("the image runs as %q", demo.User)
	}
	programs := strings.Fields(mustRun(exec.Command("find", demo.root, "-type", "f", "-perm", "/111", "-printf", "%P\n")))
	if slices.Sort(programs); !slices.Equal(programs, []string{"usr/local/bin/sluice", "usr/local/bin/sluice-injector"}) {
		t.Errorf("the image has the programs %q", programs)
	}
	demo.start("demo")
	if code := demo.exitCode(); code != 0 {
		t.Fatalf("the demo ended with code %d", code)
	}
	wantDemo(t, demo.Output())
}

func TestOCIArchiveIsWhole(t *testing.T) {
	t.Parallel()
	type descriptor struct{ Digest string }
	var (
		dir, blobs = t.TempDir(), 0
		follow     func(content string)
	)
	untar(released("image.oci.tar"), dir)
	follow = func(content string) {
		var node struct {
			Manifests, Layers []descriptor
			Config            descriptor
		}
		if json.Unmarshal([]byte(content), &node) != nil {
			return // a layer
		}
		for _, next := range slices.Concat(node.Manifests, node.Layers, []descriptor{node.Config}) {
			if digest, ok := strings.CutPrefix(next.Digest, "sha256:"); ok {
				blob := read(dir, "blobs/sha256", digest)
				if blobs++; fmt.Sprintf("%x", sha256.Sum256([]byte(blob))) != digest {
					t.Errorf("blob %s has another digest", digest)
				}
				follow(blob)
			}
		}
	}
	if follow(read(dir, "index.json")); blobs != 4 {
		t.Errorf("reached %d blobs, want an index, a manifest, a configuration and a layer", blobs)
	}
}
