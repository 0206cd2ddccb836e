package keyring

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/textfile"
)

// A keyring file is text, with a line for each key:
//
//	sluice-keyring-v1
//	level|tag NAME ID FROM PUBLIC [PRIVATE]
//	end
//
// The last line shows a file that was cut short, whose holder would otherwise go on
// encrypting to a key that has been replaced.
const (
	firstLine = "sluice-keyring-v1"
	lastLine  = "end"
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
	ring, begun, ended := &Ring{}, false, false
	for index, line := range strings.Split(string(text), "\n") {
		switch line = strings.Trim(strings.TrimSpace(line), "\ufeff"); {
		case line == "" || line[0] == '#':
		case !begun && line == firstLine:
			begun, ended = true, false
		case !begun:
			return nil, fmt.Errorf("line %d is not %q: %s", index+1, firstLine, adviceFor(line))
		case line == lastLine:
			begun, ended = false, true
		default:
			if err := ring.read(strings.Fields(line)); err != nil {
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
	return ring, nil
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

// read adds the key on one line. A key that comes twice keeps its private half.
func (r *Ring) read(fields []string) error {
	key, err := parseKey(fields)
	if err != nil {
		return err
	}
	switch known := r.Find(key.ID); {
	case known == nil:
		r.keys = append(r.keys, key)
	case known.Name != key.Name || !slices.Equal(known.Public.Bytes(), key.Public.Bytes()):
		return errors.New("has the id of another key")
	case known.Private == nil:
		known.Private = key.Private
	}
	return nil
}

func parseKey(fields []string) (*Key, error) {
	if len(fields) < 5 || len(fields) > 6 || fields[0] != levelKind && fields[0] != tagKind {
		return nil, errors.New("is not a key")
	}
	key := &Key{Name: Name(fields[0] + " " + fields[1])}
	var err error
	if key.From, err = time.Parse(time.RFC3339, fields[3]); err != nil {
		return nil, errors.New("has no time such as 2026-01-31T12:00:00Z")
	}
	public, err := encoding.DecodeString(fields[4])
	if err == nil {
		key.Public, err = kem.NewPublicKey(public)
	}
	if err == nil {
		key.ID = idOf(key.Name, key.Public)
	}
	if err != nil || key.ID.String() != fields[2] {
		return nil, errors.New("is damaged, as its name and public key do not match its id")
	}
	if len(fields) == 5 {
		return key, nil
	}
	private, err := encoding.DecodeString(fields[5])
	if err == nil {
		key.Private, err = kem.NewPrivateKey(private)
	}
	if err != nil || !slices.Equal(key.Private.PublicKey().Bytes(), public) {
		return nil, errors.New("is damaged, as its private key does not match its public key")
	}
	return key, nil
}

// Encode returns the text of a keyring file, under a comment of one line.
func (r *Ring) Encode(comment string) ([]byte, error) {
	text := fmt.Appendf(nil, "# %s\n%s\n", strings.Join(strings.Fields(comment), " "), firstLine)
	for _, key := range r.keys {
		text = fmt.Appendf(text, "%s %s %s %s", key.Name, key.ID, key.From.Format(time.RFC3339), encoding.EncodeToString(key.Public.Bytes()))
		if key.Private != nil {
			private, err := key.Private.Bytes()
			if err != nil {
				return nil, err
			}
			text = encoding.AppendEncode(append(text, ' '), private)
		}
		text = append(text, '\n')
	}
	return append(text, lastLine+"\n"...), nil
}
