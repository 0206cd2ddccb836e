package testbus

import (
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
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
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	w := &Wiretap{URL: "nats://" + listener.Addr().String()}
	carry := func(from, to net.Conn) {
		_, _ = io.Copy(io.MultiWriter(w.Recorder(), to), from) // either end may close
		_ = errors.Join(from.Close(), to.Close())
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			server, err := net.Dial("tcp", strings.TrimPrefix(url, "nats://"))
			if err != nil {
				_ = client.Close()
				continue
			}
			go carry(client, server)
			go carry(server, client)
		}
	}()
	return w
}

// Recorder returns where to write one direction of one connection.
func (w *Wiretap) Recorder() io.Writer {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.streams = append(w.streams, new(bytes.Buffer))
	return recorder{&w.mu, w.streams[len(w.streams)-1]}
}

type recorder struct {
	mu     *sync.Mutex
	stream *bytes.Buffer
}

func (r recorder) Write(data []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.stream.Write(data)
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
