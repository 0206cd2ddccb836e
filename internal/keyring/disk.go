package keyring

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"

	"github.com/sluice/sluice/internal/textfile"
)

const (
	privateFile = 0o600
	ignored     = "*" + extension
)

// prepare makes the folder, and locks it so that two runs cannot each make a root keyring. It also removes
// the temporary files that a crash has left, since they hold private keys.
func prepare(dir string) (unlock func(), err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	err = textfile.Create(filepath.Join(dir, ".gitignore"), ignored+"\n"+textfile.DraftPrefix+"*\n.lock\n", 0o644)
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	lock := flock.New(filepath.Join(dir, ".lock"))
	if err := lock.Lock(); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), textfile.DraftPrefix) {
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

// replace is [textfile.Replace], except that it does not rewrite a file which already has this content. It
// reports whether the file changed.
func replace(file string, content []byte) (changed bool, err error) {
	if old, err := os.ReadFile(file); err == nil && bytes.Equal(old, content) {
		return false, os.Chmod(file, privateFile)
	}
	err = textfile.Replace(file, content)
	return err == nil, err
}
