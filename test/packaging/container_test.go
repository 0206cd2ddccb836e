package packaging

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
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

// container is a process that sees only its own copy of an image, and its host's network.
type container struct {
	image
	t    *testing.T
	name string
	host *host
	log  string
	cmd  *exec.Cmd
	// ended is closed when the process has.
	ended chan struct{}
}

func newContainer(h *host, name string, from *image) *container {
	c := &container{image: *from, t: h.t, name: name, host: h, log: filepath.Join(h.t.TempDir(), "log")}
	c.root, c.Env = newRoot(), slices.Clone(from.Env)
	mustRun(exec.Command("cp", "-al", from.root+"/.", c.root))
	write(c.path("/etc/hosts"), h.names)
	return c
}

func (c *container) path(within ...string) string {
	return filepath.Join(c.root, filepath.Join(within...))
}

// readOnly takes away what the image lets its user write. Volumes come after.
func (c *container) readOnly() {
	mustRun(exec.Command("find", c.root, "-type", "d", "-exec", "chmod", "a-w", "{}", "+"))
}

func (c *container) start(arguments ...string) {
	var user syscall.Credential
	must(fmt.Sscanf(c.User, "%d:%d", &user.Uid, &user.Gid))
	log := must(os.OpenFile(c.log, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600))
	defer log.Close()
	cmd, ended := &exec.Cmd{
		Path: c.Entrypoint[0], Args: slices.Concat(c.Entrypoint, arguments), Env: append([]string{}, c.Env...),
		Dir: c.WorkingDir, Stdout: log, Stderr: log,
		SysProcAttr: &syscall.SysProcAttr{Chroot: c.root, Credential: &user, Pdeathsig: syscall.SIGKILL},
	}, make(chan struct{})
	wantError(c.t, c.host.inside(cmd.Start), "")
	c.cmd, c.ended = cmd, ended
	go func() {
		_ = cmd.Wait() // its code is in cmd.ProcessState
		close(ended)
	}()
	c.t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have ended
		if <-ended; c.t.Failed() {
			c.t.Logf("%s wrote:\n%s", c.name, c.output())
		}
	})
}

func (c *container) output() string { return read(c.log) }

func (c *container) running() bool {
	select {
	case <-c.ended:
		return false
	default:
		return true
	}
}

// await fails at once if the process ends first.
func (c *container) await(what string, holds func() bool) {
	c.t.Helper()
	eventually(c.t, c.name+" "+what, func() bool {
		running, held := c.running(), holds()
		if !held && !running {
			c.t.Fatalf("%s ended before it %s", c.name, what)
		}
		return held
	})
}

func (c *container) awaitOutput(text string) {
	c.t.Helper()
	c.await("wrote "+text, func() bool { return strings.Contains(c.output(), text) })
}

func (c *container) exitCode() int {
	c.t.Helper()
	select {
	case <-c.ended:
	case <-time.After(patience):
		c.t.Fatalf("%s did not end", c.name)
	}
	return c.cmd.ProcessState.ExitCode()
}

func (c *container) terminate() {
	c.t.Helper()
	check(c.cmd.Process.Signal(syscall.SIGTERM))
	if code := c.exitCode(); code != 0 {
		c.t.Fatalf("%s ended with code %d on SIGTERM", c.name, code)
	}
}

// peakMemory is the most that the process has had resident, in bytes.
func (c *container) peakMemory() (kibibytes int64) {
	_, status, _ := strings.Cut(read(fmt.Sprintf("/proc/%d/status", c.cmd.Process.Pid)), "VmHWM:")
	must(fmt.Sscan(status, &kibibytes))
	return kibibytes << 10
}

// wantClinic watches the clinic's services through a high and a low result.
func wantClinic(t *testing.T, services map[string]*container) {
	t.Helper()
	const high, low = "gene test positive", "sample too small"
	services["service"].awaitOutput("may not read the result of patient-1")
	// The receptionist is signalled in order, so a second low result comes after a high one.
	services["receptionist"].await("heard two low results", func() bool {
		return strings.Count(services["receptionist"].output(), low) >= 2
	})
	services["doctor"].awaitOutput(high)
	services["patient-1"].awaitOutput(high)
	services["patient-2"].awaitOutput(low)
	for _, name := range []string{"receptionist", "patient-2", "service"} {
		if strings.Contains(services[name].output(), high) {
			t.Errorf("%s learned the high result", name)
		}
	}
}
