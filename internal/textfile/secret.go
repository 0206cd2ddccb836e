package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
)

// MaxSecretSize is the limit of [ReadSecret], many times the size of a system's list of certificate authorities.
const MaxSecretSize = 8 << 20

// looksSecret matches what people give where a file's name belongs: a PEM or
// creds file's content, a key of Sluice, a JWT, or a seed or token.
var looksSecret = regexp.MustCompile(`\n|-----|sluice-\S*-v\d+:|^\s*eyJ|^\s*[A-Za-z0-9+=_-]{24,}\s*$`)

// ReadSecret returns a file of credentials as UTF-8, without the spaces round each
// line or blank lines at the end. Its errors quote neither the content, nor a name
// that looks like a secret given in the file's place.
func ReadSecret(name string) ([]byte, error) {
	raw, err := ReadAtMost(name, MaxSecretSize)
	if _, ok := errors.AsType[*SizeError](err); ok {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if failed, ok := errors.AsType[*fs.PathError](err); ok && looksSecret.MatchString(name) {
		return nil, fmt.Errorf("%w: give the name of a file that holds the secret, not the secret itself", failed.Err)
	}
	if err != nil {
		return nil, err
	}
	defer clear(raw)
	text, err := Decode(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	defer clear(text)
	trimmed := make([]byte, 0, len(text)+1)
	for line := range bytes.Lines(text) {
		trimmed = append(append(trimmed, bytes.TrimSpace(line)...), '\n')
	}
	return bytes.TrimRight(trimmed, "\n"), nil
}
