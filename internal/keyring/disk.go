package keyring

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/gofrs/flock"

	"github.com/sluice/sluice/internal/textfile"
)

const (
	privateFile = 0o600
	// draftPrefix starts the name of a keyring while it is being written.
	draftPrefix = ".draft-"
	ignored     = "*" + extension
)

// prepare makes the folder, and locks it so that two runs cannot each make a root keyring.
// It removes the drafts that a crash has left, which hold private keys.
func prepare(dir string) (unlock func(), err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	err = textfile.Create(filepath.Join(dir, ".gitignore"), ignored+"\n"+draftPrefix+"*\n.lock\n", 0o644)
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	lock := flock.New(filepath.Join(dir, ".lock"))
	if err := lock.Lock(); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), draftPrefix) {
			err = errors.Join(err, os.Remove(filepath.Join(dir, entry.Name())))
		}
	}
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return func() { _ = lock.Close() }, nil // the lock ends with the process anyway
}

// isIgnoredByGit reports whether the folder's own .gitignore names the keyrings.
func isIgnoredByGit(dir string) bool {
	content, err := os.ReadFile(filepath.Join(dir, ".gitignore"))
	return err == nil && bytes.Contains(content, []byte(ignored))
}

// replace gives a file new content, whole or not at all, and reports whether that differs.
// It follows a link, and leaves the file to its owner alone.
func replace(file string, content []byte) (changed bool, err error) {
	if target, err := filepath.EvalSymlinks(file); err == nil {
		file = target
	}
	if old, err := os.ReadFile(file); err == nil && bytes.Equal(old, content) {
		return false, os.Chmod(file, privateFile)
	}
	draft, err := os.CreateTemp(filepath.Dir(file), draftPrefix) // only its owner can read it
	if err != nil {
		return false, err
	}
	_, err = draft.Write(content)
	if err = errors.Join(err, draft.Sync(), draft.Close()); err == nil {
		err = os.Rename(draft.Name(), file)
	}
	if err != nil {
		return false, errors.Join(err, os.Remove(draft.Name()))
	}
	return true, syncFolder(filepath.Dir(file))
}

func syncFolder(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // which cannot open a folder for that
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
