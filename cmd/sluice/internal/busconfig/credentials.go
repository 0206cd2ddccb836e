package busconfig

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/nats-io/nkeys"
	"golang.org/x/crypto/bcrypt"

	"github.com/sluice/sluice/internal/textfile"
)

// keep returns the secret in file, after writing a fresh one if there is none.
func (w *writer) keep(file string, fresh func() (string, error)) (string, error) {
	w.used[file] = true
	raw, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		secret, err := fresh()
		if err != nil {
			return "", err
		}
		w.result.Created++
		return secret, textfile.Create(file, secret+"\n", privateFile)
	}
	if err != nil {
		return "", err
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return "", fmt.Errorf("%s: %w", file, err)
	}
	w.result.Kept++
	return strings.TrimSpace(string(text)), nil
}

// nkey returns the public key of the seed in file.
func (w *writer) nkey(file string) (string, error) {
	seed, err := w.keep(file, func() (string, error) {
		pair, err := nkeys.CreateUser()
		if err != nil {
			return "", err
		}
		seed, err := pair.Seed()
		return string(seed), err
	})
	if err != nil {
		return "", err
	}
	public := ""
	if pair, err := nkeys.ParseDecoratedUserNKey([]byte(seed)); err == nil {
		public, _ = pair.PublicKey() // stays empty on an error
	}
	if public == "" {
		return "", fmt.Errorf("%s does not hold a user's nkey seed: restore it, or remove it to get a new one", file)
	}
	if twin, ok := w.keyFiles[public]; ok {
		return "", fmt.Errorf("%s and %s hold the same key: remove one to get a new one", twin, file)
	}
	w.keyFiles[public] = file
	return public, nil
}

// passwordHash returns the bcrypt hash of the password in file.
func (w *writer) passwordHash(file string) (string, error) {
	const shortest, longest = 20, 72
	password, err := w.keep(file, func() (string, error) { return rand.Text(), nil })
	if err != nil {
		return "", err
	}
	if len(password) < shortest || len(password) > longest {
		return "", fmt.Errorf("%s must hold a password of %d to %d bytes: remove it to get a new one", file, shortest, longest)
	}
	// 128 random bits need no stretching, and the server pays the cost on each connect.
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	return string(hash), err
}
