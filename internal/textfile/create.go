package textfile

import (
	"errors"
	"io/fs"
	"os"
)

// Create writes a new file, whole or not at all. If the name is taken, even by a
// link, the error is [fs.ErrExist].
func Create(name, text string, mode fs.FileMode) error {
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(name))
	}
	return nil
}
