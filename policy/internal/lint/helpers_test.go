package lint_test

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy"
)

func mustLoad(t testing.TB, file string, opts policy.Options) *policy.Engine {
	t.Helper()
	opts.Deadline = time.Minute // a busy machine must not turn a verdict into a time-out
	engine, err := policy.Load(t.Context(), file, opts)
	if err != nil {
		t.Fatal(err)
	}
	return engine
}

// wantWarning fails unless the system loads with just one warning that holds want, or none if want is "".
func wantWarning(t *testing.T, files map[string]string, want string) *policy.Engine {
	t.Helper()
	file := policyfiles.WriteSystem(t, files)
	engine, err := policy.Load(t.Context(), file, policy.Options{})
	if err != nil {
		t.Errorf("%v: want %q", err, want)
		return nil
	}
	warnings := engine.Warnings()
	if want == "" && len(warnings) > 0 || want != "" && (len(warnings) != 1 || !strings.Contains(filepath.ToSlash(warnings[0]), want)) {
		t.Errorf("%.200q\n got %q\nwant %q", files, warnings, want)
	}
	return engine
}
