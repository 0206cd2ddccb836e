package testbus

import (
	"bytes"
	"encoding/base64"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/sluice/sluice/internal/testbed/relay"
)

// Wiretap records all that a server's clients send and are sent, as its operator could.
type Wiretap struct {
	// URL leads to the server by way of the tap.
	URL string

	mu      sync.Mutex
	streams []*bytes.Buffer
}

// Tap relays to the server at url until the test ends.
func Tap(t testing.TB, url string) *Wiretap {
	t.Helper()
	w := new(Wiretap)
	w.URL = relay.Start(t, url, w.record).URL()
	return w
}

func (w *Wiretap) record(bool) func(data []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	stream := new(bytes.Buffer)
	w.streams = append(w.streams, stream)
	return func(data []byte) {
		w.mu.Lock()
		defer w.mu.Unlock()
		stream.Write(data)
	}
}

// Saw reports whether marker has crossed the tap.
func (w *Wiretap) Saw(marker string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, stream := range w.streams {
		if Holds(stream.Bytes(), marker) {
			return true
		}
	}
	return false
}

// OnDisk reports whether any file under folder holds marker.
func OnDisk(t testing.TB, folder, marker string) (found bool) {
	t.Helper()
	err := filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		var content []byte
		if err == nil && entry.Type().IsRegular() {
			content, err = os.ReadFile(path)
		}
		if found = found || Holds(content, marker); errors.Is(err, fs.ErrNotExist) {
			return nil // the server is still at work
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return found
}

// Holds reports whether data has marker in it, as it is or within base64. A marker
// needs ten bytes or so, or ciphertext will hold it by chance. In base64 the two bytes at
// either end of it may not count.
func Holds(data []byte, marker string) bool {
	for skip := range 3 {
		whole := []byte(marker[skip : len(marker)-(len(marker)-skip)%3])
		for _, encoding := range []*base64.Encoding{base64.StdEncoding, base64.URLEncoding} {
			if bytes.Contains(data, encoding.AppendEncode(nil, whole)) {
				return true
			}
		}
	}
	return bytes.Contains(data, []byte(marker))
}
