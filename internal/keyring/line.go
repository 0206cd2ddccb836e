package keyring

import (
	"errors"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/seal"
)

// Each of these errors completes a sentence that starts "line N".
var (
	errNotAKey = errors.New("is not a key")
	errNoTime  = errors.New("has no time such as 2026-01-31T12:00:00Z")
	errTakenID = errors.New("has the id of another key")
)

// reader builds a Ring from the lines of a keyring file. If keyrings were concatenated, a key may come twice.
// It then keeps its first position, and has the private part if either line has it.
type reader struct {
	ring  *Ring
	pairs map[string]*Key
	// secrets has the place of each key in ring.secrets.
	secrets map[seal.ID]int
}

func newReader() *reader { return &reader{&Ring{}, map[string]*Key{}, map[seal.ID]int{}} }

// read adds the key on one line.
func (r *reader) read(fields []string) error {
	if fields[0] == secretKind {
		return r.readSecretKey(fields)
	}
	key, err := parseKey(fields)
	if err != nil {
		return err
	}
	switch known := r.pairs[key.ID.String()]; {
	case known == nil:
		r.ring.keys, r.pairs[key.ID.String()] = append(r.ring.keys, key), key
	case known.Name != key.Name || !slices.Equal(known.Public.Bytes(), key.Public.Bytes()):
		return errTakenID
	case key.Private != nil:
		known.Private, known.isRetired = key.Private, false
	}
	return nil
}

// retire notes that a key pair on an earlier line is retired. If there is no such key, the line was an
// ordinary comment.
func (r *reader) retire(id string) {
	if key := r.pairs[id]; key != nil && key.Private == nil {
		key.isRetired = true
	}
}

func (r *reader) readSecretKey(fields []string) error {
	line, err := parseSecretKey(fields)
	if err != nil {
		return err
	}
	at, isKnown := r.secrets[line.id]
	if !isKnown {
		r.secrets[line.id] = len(r.ring.secrets)
		r.ring.secrets = append(r.ring.secrets, line)
		return nil
	}
	switch known := &r.ring.secrets[at]; {
	case known.secret != line.secret, known.key != nil && line.key != nil && !slices.Equal(known.key.Material(), line.key.Material()):
		return errTakenID
	case known.key == nil:
		*known = line
	}
	return nil
}

func parseSecretKey(fields []string) (secretKey, error) {
	if len(fields) != 5 || len(fields[2]) != len(seal.ID{}) {
		return secretKey{}, errNotAKey
	}
	line := secretKey{secret: fields[1], id: seal.ID([]byte(fields[2]))}
	var err error
	if line.from, err = time.Parse(time.RFC3339, fields[3]); err != nil {
		return secretKey{}, errNoTime
	}
	if fields[4] == retiredWord {
		return line, nil
	}
	material, err := encoding.DecodeString(fields[4])
	if err == nil {
		line.key, err = seal.NewKey(line.secret, line.from, material)
	}
	if err != nil || line.key.ID != line.id {
		return secretKey{}, errors.New("is damaged, as its name and key do not match its id")
	}
	return line, nil
}

func parseKey(fields []string) (*Key, error) {
	if len(fields) < 5 || len(fields) > 6 || fields[0] != levelKind && fields[0] != tagKind {
		return nil, errNotAKey
	}
	key := &Key{Name: Name(fields[0] + " " + fields[1])}
	var err error
	if key.From, err = time.Parse(time.RFC3339, fields[3]); err != nil {
		return nil, errNoTime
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
