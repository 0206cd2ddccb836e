package packaging

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
)

// image is an unpacked container image.
type image struct {
	root                  string
	Entrypoint, Env, Tags []string
	User, WorkingDir      string
}

var (
	sluiceImage = sync.OnceValue(func() *image {
		archive, unpacked := must(os.MkdirTemp(scratch, "")), &image{root: newRoot()}
		untar(released("image_"+runtime.GOARCH+".tar"), archive)
		var manifests []struct {
			Config           string
			RepoTags, Layers []string
		}
		check(json.Unmarshal([]byte(read(archive, "manifest.json")), &manifests))
		check(json.Unmarshal([]byte(read(archive, manifests[0].Config)), &struct{ Config *image }{unpacked}))
		unpacked.Tags = manifests[0].RepoTags
		for _, layer := range manifests[0].Layers {
			untar(filepath.Join(archive, layer), unpacked.root)
		}
		return unpacked
	})
	// These two stand in for images that only a registry or a Docker engine could give.
	clinicImage = sync.OnceValue(func() *image { return buildImage("./examples/clinic/cmd/clinic", "65532:65532") })
	natsImage   = sync.OnceValue(func() *image { return buildImage("github.com/nats-io/nats-server/v2", "0:0") })
)

func untar(archive, dir string) { mustRun(exec.Command("tar", "-xf", archive, "-C", dir)) }

func newRoot() string {
	root := must(os.MkdirTemp(scratch, ""))
	check(os.Chmod(root, 0o755))
	return root
}

// buildImage has the release's flags, so that it finds the release's packages compiled.
func buildImage(command, user string) *image {
	dist()
	built := &image{root: newRoot(), Entrypoint: []string{"/program"}, User: user, WorkingDir: "/"}
	cmd := inRepository("go", "build", "-trimpath", "-gcflags=all=-dwarf=false", "-ldflags=-s -w", "-o", filepath.Join(built.root, "program"), command)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	mustRun(cmd)
	return built
}

// findImage returns nil for an image that the tests do not have.
func findImage(name string) *image {
	switch {
	case slices.Contains(sluiceImage().Tags, name):
		return sluiceImage()
	case name == "sluice-clinic:local":
		return clinicImage()
	case strings.HasPrefix(name, "nats:"):
		return natsImage()
	}
	return nil
}
