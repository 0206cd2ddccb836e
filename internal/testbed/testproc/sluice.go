package testproc

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// buildFolder holds the binary while Main runs.
var buildFolder string

// Main is the TestMain of a package that calls [Sluice].
func Main(m *testing.M) {
	var err error
	if buildFolder, err = os.MkdirTemp("", "sluice-test-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(buildFolder) //nolint:errcheck // the system cleans up what is left
	m.Run()
}

// Sluice returns the path of the sluice command, built from this checkout.
func Sluice(t testing.TB) string {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

var build = sync.OnceValues(func() (string, error) {
	if buildFolder == "" {
		return "", errors.New("the package's TestMain must call testproc.Main")
	}
	module, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("go env: %w", err)
	}
	root := filepath.Dir(strings.TrimSpace(string(module)))
	command := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", buildFolder, filepath.Join(root, "cmd", "sluice"))
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building sluice: %w\n%s", err, output)
	}
	return filepath.Join(buildFolder, "sluice"), noteSources(root)
})

// noteSources reads every folder of the checkout. The go command tracks that, and so does not reuse a cached
// test result once the sources of the sluice binary have changed.
func noteSources(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != root && (entry.Name()[0] == '.' || entry.Name() == "node_modules") {
			return fs.SkipDir
		}
		return err
	})
}

// Sidecar is a running "sluice run".
type Sidecar struct {
	*Process
	// URL is where the service connects, and Admin the admin port's host:port.
	URL, Admin string
}

// Sidecar starts the sidecar of a service in the folder's sluice.yaml, on free
// ports. Flags override those.
func (f Folder) Sidecar(service, upstream string, flags ...string) Sidecar {
	f.t.Helper()
	process := f.Start(Sluice(f.t), append([]string{
		"run", "--service", service, "--upstream", upstream,
		"--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--state-dir", "state",
	}, flags...)...)
	addresses := process.Await(`msg=listening .*url=(\S+) admin=(\S+) `)
	return Sidecar{process, addresses[0], addresses[1]}
}
