//go:build unix

package textfile_test

import (
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/sluice/sluice/internal/textfile"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantAlone checks that a private file with this content is all that its folder holds.
func wantAlone(t *testing.T, name, want string) {
	t.Helper()
	entries, err := os.ReadDir(filepath.Dir(name))
	must(t, err)
	info, err := os.Lstat(name)
	must(t, err)
	got, err := os.ReadFile(name)
	must(t, err)
	if string(got) != want || info.Mode() != 0o600 || len(entries) != 1 {
		t.Fatalf("got %q with mode %v among %v, want %q, private and alone", got, info.Mode(), entries, want)
	}
}

func TestReplaceLeavesAPrivateFileAndSparesItsReaders(t *testing.T) {
	name := filepath.Join(t.TempDir(), "file")
	must(t, textfile.Replace(name, []byte("the old")))
	wantAlone(t, name, "the old")
	must(t, os.Chmod(name, 0o644))
	reader, err := os.Open(name)
	must(t, err)
	defer reader.Close()
	must(t, textfile.Replace(name, []byte("new")))
	wantAlone(t, name, "new")
	if got, err := io.ReadAll(reader); err != nil || string(got) != "the old" {
		t.Errorf("an earlier reader got %q, %v", got, err)
	}
}

func TestReplaceKeepsALinkAndReplacesOneThatLeadsNowhere(t *testing.T) {
	link, target := filepath.Join(t.TempDir(), "link"), filepath.Join(t.TempDir(), "target")
	must(t, os.WriteFile(target, []byte("old"), 0o644))
	must(t, os.Symlink(target, link))
	must(t, textfile.Replace(link, []byte("new")))
	wantAlone(t, target, "new")
	if got, err := os.Readlink(link); err != nil || got != target {
		t.Fatalf("the link leads to %q, %v", got, err)
	}
	must(t, os.Remove(target))
	must(t, textfile.Replace(link, []byte("newer")))
	wantAlone(t, link, "newer")
}

func TestAFailedReplaceLeavesNoDraft(t *testing.T) {
	dir := t.TempDir()
	name := filepath.Join(dir, "folder")
	must(t, os.Mkdir(name, 0o700))
	if textfile.Replace(name, []byte("new")) == nil {
		t.Error("a folder was replaced")
	}
	if entries, err := os.ReadDir(dir); err != nil || len(entries) != 1 || !entries[0].IsDir() {
		t.Errorf("it left %v, %v", entries, err)
	}
}
