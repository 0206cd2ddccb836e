package keyring

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/textfile"
)

// A keyring file is text, with a line for each key:
//
//	sluice-keyring-v2
//	level|tag NAME ID FROM PUBLIC [PRIVATE]
//	# retired ID
//	secret NAME ID FROM KEY|retired
//	end
//
// The line "end" lets a reader detect a file that was cut short, whose holder would otherwise go on
// encrypting to a key that has been replaced. A keyring without secrets is written as version 1, so that
// every release can read it. For the same reason a retired key pair is noted in a comment, which version 1
// readers skip.
const (
	firstLine            = "sluice-keyring-v1"
	firstLineWithSecrets = "sluice-keyring-v2"
	lastLine             = "end"
	retiredWord          = "retired"
	retiredComment       = "# " + retiredWord + " "
)

var encoding = base64.RawURLEncoding.Strict()

// Load reads a keyring file.
func Load(file string) (*Ring, error) {
	content, err := textfile.ReadSecret(file)
	if err != nil {
		return nil, fmt.Errorf("reading the keyring: %w", err)
	}
	ring, err := Parse(content)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return ring, nil
}

// Parse reads a keyring, or several that were joined end to end. It skips blank lines
// and those that start with '#'. Its errors never quote the content.
func Parse(content []byte) (*Ring, error) {
	text, err := textfile.Decode(content)
	if err != nil {
		return nil, err
	}
	reader, begun, ended := newReader(), false, false
	for index, line := range strings.Split(string(text), "\n") {
		switch line = strings.Trim(strings.TrimSpace(line), "\ufeff"); {
		case strings.HasPrefix(line, retiredComment):
			reader.retire(line[len(retiredComment):])
		case line == "" || line[0] == '#':
		case !begun && (line == firstLine || line == firstLineWithSecrets):
			begun, ended = true, false
		case !begun:
			return nil, fmt.Errorf("line %d is not %q: %s", index+1, firstLine, adviceFor(line))
		case line == lastLine:
			begun, ended = false, true
		default:
			if err := reader.read(strings.Fields(line)); err != nil {
				return nil, fmt.Errorf("line %d %w: copy the file again", index+1, err)
			}
		}
	}
	switch {
	case begun:
		return nil, fmt.Errorf("the keyring is cut short, as its last line is not %q: copy the file again", lastLine)
	case !ended:
		return nil, errors.New("there is no keyring in it: make one with 'sluice keygen --out'")
	}
	return reader.ring, nil
}

func adviceFor(line string) string {
	switch {
	case strings.HasPrefix(line, "sluice-keyring-"):
		return "a later Sluice wrote this keyring"
	case strings.HasPrefix(line, "sluice-key-"):
		return "this is a futures key, which goes with --key-file"
	}
	return "make a keyring with 'sluice keygen --out'"
}

// Encode returns the text of a keyring file, under a comment of one line.
func (r *Ring) Encode(comment string) ([]byte, error) {
	first := firstLine
	if len(r.secrets) > 0 {
		first = firstLineWithSecrets
	}
	text := fmt.Appendf(nil, "# %s\n%s\n", strings.Join(strings.Fields(comment), " "), first)
	for _, key := range r.keys {
		text = fmt.Appendf(text, "%s %s %s %s", key.Name, key.ID, key.From.Format(time.RFC3339), encoding.EncodeToString(key.Public.Bytes()))
		if key.Private != nil {
			private, err := key.Private.Bytes()
			if err != nil {
				return nil, err
			}
			text = encoding.AppendEncode(append(text, ' '), private)
		}
		if text = append(text, '\n'); key.isRetired {
			text = fmt.Appendf(text, "%s%s\n", retiredComment, key.ID)
		}
	}
	for _, line := range r.secrets {
		material := retiredWord
		if line.key != nil {
			material = encoding.EncodeToString(line.key.Material())
		}
		text = fmt.Appendf(text, "%s %s %s %s\n", secretName(line.secret), line.id, line.from.Format(time.RFC3339), material)
	}
	if text = append(text, lastLine+"\n"...); len(text) > textfile.MaxSecretSize {
		return nil, fmt.Errorf("the keyring would be larger than %d MiB, which no sidecar reads: give up old keys with --retire", textfile.MaxSecretSize>>20)
	}
	return text, nil
}
