package textfile

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
)

// DraftPrefix starts the name of a file that [Replace] is still writing. A crash may leave one behind.
const DraftPrefix = ".draft-"

// Replace gives a file new content, or creates it, so that a reader or a crash finds all of
// the old or all of the new. The content is on disk when it returns, and only its owner
// can read it. If name is a link to a file, that file is replaced and the link stays.
func Replace(name string, content []byte) error {
	if target, err := filepath.EvalSymlinks(name); err == nil {
		name = target
	}
	draft, err := os.CreateTemp(filepath.Dir(name), DraftPrefix)
	if err != nil {
		return err
	}
	_, err = draft.Write(content)
	if err = errors.Join(err, draft.Sync(), draft.Close()); err == nil {
		err = os.Rename(draft.Name(), name)
	}
	if err != nil {
		return errors.Join(err, os.Remove(draft.Name()))
	}
	if runtime.GOOS == "windows" {
		return nil // Windows cannot sync a folder.
	}
	folder, err := os.Open(filepath.Dir(name))
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
