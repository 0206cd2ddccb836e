package packaging

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/sluice/sluice/test/packaging/internal/subprocess"
)

// container is a process that sees only its own copy of an image, and its host's network.
type container struct {
	image
	t    *testing.T
	name string
	host *host
	// Process is set by start.
	*subprocess.Process
}

func newContainer(h *host, name string, from *image) *container {
	c := &container{image: *from, t: h.t, name: name, host: h}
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
	cmd := &exec.Cmd{
		Path: c.Entrypoint[0], Args: slices.Concat(c.Entrypoint, arguments), Env: append([]string{}, c.Env...), Dir: c.WorkingDir,
		SysProcAttr: &syscall.SysProcAttr{Chroot: c.root, Credential: &user, Pdeathsig: syscall.SIGKILL},
	}
	wantError(c.t, c.host.inside(func() (err error) {
		c.Process, err = subprocess.Start(cmd)
		return err
	}), "")
	process := c.Process
	c.t.Cleanup(func() {
		if process.End(0); c.t.Failed() {
			c.t.Logf("%s wrote:\n%s", c.name, process.Output())
		}
	})
}

// await fails at once if the process ends first.
func (c *container) await(what string, holds func() bool) {
	c.t.Helper()
	wantError(c.t, c.Until(what, holds), "")
}

func (c *container) awaitOutput(text string) {
	c.t.Helper()
	_, err := c.Await(regexp.QuoteMeta(text))
	wantError(c.t, err, "")
}

func (c *container) exitCode() int {
	c.t.Helper()
	code, err := c.ExitCode()
	wantError(c.t, err, "")
	return code
}

func (c *container) terminate() {
	c.t.Helper()
	check(c.Signal(syscall.SIGTERM))
	if code := c.exitCode(); code != 0 {
		c.t.Fatalf("%s ended with code %d on SIGTERM", c.name, code)
	}
}

// wantClinic watches the clinic's services through a high and a low result.
func wantClinic(t *testing.T, services map[string]*container) {
	t.Helper()
	const high, low = "gene test positive", "sample too small"
	services["service"].awaitOutput("may not read the result of patient-1")
	// The receptionist is signalled in order, so a second low result comes after a high one.
	services["receptionist"].await("hear two low results", func() bool {
		return strings.Count(services["receptionist"].Output(), low) >= 2
	})
	services["doctor"].awaitOutput(high)
	services["patient-1"].awaitOutput(high)
	services["patient-2"].awaitOutput(low)
	for _, name := range []string{"receptionist", "patient-2", "service"} {
		if strings.Contains(services[name].Output(), high) {
			t.Errorf("%s learned the high result", name)
		}
	}
}
