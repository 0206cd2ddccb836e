// Package testproc runs real programs for tests: the sluice binary, and the
// tools and clients that are used with it.
package testproc

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Folder is where a test's programs run and keep their files.
type Folder struct {
	Path string
	t    testing.TB
	env  []string
}

// NewFolder returns an empty folder that lasts until the test ends.
func NewFolder(t testing.TB) Folder {
	inherited := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "SLUICE_") || strings.HasPrefix(entry, "NATS_")
	})
	return Folder{t.TempDir(), t, inherited}
}

// For returns the same folder for a subtest.
func (f Folder) For(t testing.TB) Folder { return Folder{f.Path, t, f.env} }

// With returns the same folder, whose programs also get these NAME=value variables.
func (f Folder) With(env ...string) Folder { return Folder{f.Path, f.t, slices.Concat(f.env, env)} }

// Write creates a file for its owner alone, and returns its path.
func (f Folder) Write(name, content string) string {
	f.t.Helper()
	path := filepath.Join(f.Path, name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		f.t.Fatal(err)
	}
	return path
}

// Read returns a file's content.
func (f Folder) Read(name string) string {
	f.t.Helper()
	return ReadFile(f.t, filepath.Join(f.Path, name))
}

// Run runs a program that must succeed, and returns its standard output.
func (f Folder) Run(program string, args ...string) string {
	f.t.Helper()
	return f.Start(program, args...).Exits(0).Stdout()
}
