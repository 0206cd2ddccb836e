package textfile

import (
	"fmt"
	"io"
	"os"
)

// SizeError reports a file that is larger than its kind may be.
type SizeError struct{ Limit int }

func (e *SizeError) Error() string {
	return fmt.Sprintf("the file is larger than %d MiB, the limit for its kind: check that it is the right file", e.Limit>>20)
}

// ReadAtMost is [os.ReadFile] for a file of at most limit bytes, a whole number
// of MiB. It refuses a larger one with a [SizeError], unread if its size is known.
func ReadAtMost(name string, limit int) ([]byte, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if info.Size() > int64(limit) {
		return nil, &SizeError{limit}
	}
	content, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if len(content) > limit {
		return nil, &SizeError{limit}
	}
	return content, err
}
