package packaging

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/test/packaging/internal/subprocess"
)

// The registry has a network namespace of its own, so its port is always free.
const (
	registryPort   = 5000
	registryConfig = "version: 0.1\nstorage: {filesystem: {rootdirectory: %q}}\nhttp: {addr: %q}\n"
)

// tool runs a program where it can reach nothing but the host's loopback.
func (h *host) tool(name string, arguments ...string) (output string) {
	h.t.Helper()
	wantError(h.t, h.inside(func() (err error) {
		output, err = run(exec.Command(name, arguments...))
		return err
	}), "")
	return output
}

// podman returns a podman with an empty store, which needs no mounts and no daemon.
func (h *host) podman() func(arguments ...string) string {
	dir := h.t.TempDir()
	// Podman refuses a long path for this one.
	state := must(os.MkdirTemp("", "podman-"))
	h.t.Cleanup(func() { check(os.RemoveAll(state)) })
	return func(arguments ...string) string {
		h.t.Helper()
		return h.tool("podman", append([]string{
			"--root", filepath.Join(dir, "root"), "--runroot", filepath.Join(state, "run"), "--tmpdir", filepath.Join(state, "tmp"),
			"--storage-driver", "vfs", "--events-backend", "none", "--cgroup-manager", "cgroupfs",
		}, arguments...)...)
	}
}

func TestPodmanLoadsTheImageAndPullsWhatSkopeoPushes(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"podman", "skopeo", "docker-registry"} {
		needTool(t, name)
	}
	h, dir, want := newHost(t), t.TempDir(), sluiceImage()
	idOf := func(podman func(...string) string, name string) string {
		var found []struct {
			ID, Architecture string
			Config           image
		}
		check(json.Unmarshal([]byte(podman("image", "inspect", name)), &found))
		if got := found[0]; got.Architecture != runtime.GOARCH || got.Config.User != want.User || !slices.Equal(got.Config.Entrypoint, want.Entrypoint) {
			t.Errorf("%s is %+v", name, got)
		}
		return found[0].ID
	}
	loading := h.podman()
	loading("load", "--input", released("image_"+runtime.GOARCH+".tar"))
	loaded := idOf(loading, want.Tags[0])

	address, config := fmt.Sprintf("%s:%d", hostAddress, registryPort), filepath.Join(dir, "registry.yaml")
	write(config, fmt.Sprintf(registryConfig, filepath.Join(dir, "stored"), address))
	var registry *subprocess.Process
	check(h.inside(func() (err error) {
		registry, err = subprocess.Start(exec.Command("docker-registry", "serve", config))
		return err
	}))
	defer registry.End(0)
	wantError(t, registry.Until("answer", func() bool {
		status, _ := h.get("http", registryPort, "/v2/")
		return status == http.StatusOK
	}), "")

	pushed := address + "/" + want.Tags[0]
	h.tool("skopeo", "copy", "--all", "--dest-tls-verify=false", "oci-archive:"+released("image.oci.tar"), "docker://"+pushed)
	if index := h.tool("skopeo", "inspect", "--raw", "--tls-verify=false", "docker://"+pushed); !strings.Contains(index, "image.index") {
		t.Errorf("the registry has no index of architectures: %s", index)
	}
	pulling := h.podman()
	pulling("pull", "--tls-verify=false", pushed)
	if pulled := idOf(pulling, pushed); pulled != loaded {
		t.Errorf("the registry gives the image %s, and the archive %s", pulled, loaded)
	}
}
