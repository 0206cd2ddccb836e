// Package opa_test runs OPA's own tools on what Sluice writes, and Sluice on what they build.
package opa_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/sluice/sluice/internal/testbed/testproc"
)

func TestTools(t *testing.T) {
	for _, tool := range []string{"opa", "regal", "tar", "openssl"} {
		testproc.Need(t, tool, ".ci/policies")
	}
	bin := t.TempDir()
	if output, err := exec.Command("go", "build", "-o", bin, "../../cmd/sluice").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	testscript.Run(t, testscript.Params{Dir: "testdata", Setup: func(env *testscript.Env) error {
		env.Setenv("PATH", bin+string(filepath.ListSeparator)+env.Getenv("PATH"))
		env.Setenv("HOME", env.WorkDir)
		env.Setenv("REGAL_DISABLE_VERSION_CHECK", "1")
		return os.CopyFS(filepath.Join(env.WorkDir, "cookbook"), os.DirFS("../../examples/policies"))
	}})
}
