package tcpconn_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/tcpconn"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// pair returns the two ends of a connection.
func pair(t *testing.T) (near, far *tcpconn.Conn) {
	t.Helper()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	defer listener.Close()
	dialled, err := net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
	check(t, err)
	accepted, err := listener.AcceptTCP()
	check(t, err)
	t.Cleanup(func() { _, _ = dialled.Close(), accepted.Close() }) // a test may have closed them
	return tcpconn.New(dialled), tcpconn.New(accepted)
}

// fill makes short writes until one has to wait for the peer, and returns all that was written.
func fill(t *testing.T, c *tcpconn.Conn, source io.Reader) (written []byte) {
	t.Helper()
	for chunk := make([]byte, 9001); ; {
		_, err := io.ReadFull(source, chunk)
		check(t, errors.Join(err, c.SetWriteDeadline(time.Now().Add(50*time.Millisecond))))
		n, err := c.Write(chunk)
		if written = append(written, chunk[:n]...); errors.Is(err, os.ErrDeadlineExceeded) {
			check(t, c.SetWriteDeadline(time.Time{}))
			return written
		}
		if check(t, err); n != len(chunk) {
			t.Fatalf("wrote %d of %d bytes without an error", n, len(chunk))
		}
	}
}

func TestEveryByteArrivesOnceThroughAFullSocket(t *testing.T) {
	near, far := pair(t)
	source := rand.NewChaCha8([32]byte{1})
	sent := fill(t, near, source)
	received := make(chan []byte)
	go func() {
		all, err := io.ReadAll(far)
		if err != nil {
			t.Error(err)
		}
		received <- all
	}()
	for size := range 400 {
		chunk := make([]byte, size*size)
		_, _ = source.Read(chunk) // cannot fail
		_, err := near.Write(chunk)
		check(t, err)
		sent = append(sent, chunk...)
	}
	check(t, near.CloseWrite())
	if got := <-received; !bytes.Equal(got, sent) {
		t.Errorf("received %d bytes that differ from the %d sent", len(got), len(sent))
	}
}

func TestErrorsAreThoseOfPackageNet(t *testing.T) {
	near, far := pair(t)
	one := make([]byte, 1)
	check(t, near.SetReadDeadline(time.Now().Add(time.Millisecond)))
	if _, err := near.Read(one); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a read past its deadline: %v", err)
	}

	check(t, errors.Join(near.SetReadDeadline(time.Time{}), far.SetLinger(0), far.Close()))
	_, readErr := near.Read(one)
	_, writeErr := near.Write(one)
	for operation, err := range map[string]error{"read": readErr, "write": writeErr} {
		if failure, ok := errors.AsType[*net.OpError](err); !ok || failure.Op != operation {
			t.Errorf("a %s after a reset: %v", operation, err)
		}
	}

	near, _ = pair(t)
	go func() { _ = near.Close() }() // the read reports it
	if _, err := near.Read(one); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a read that a close ends: %v", err)
	}
}

func TestReadingAndWritingAllocateNothing(t *testing.T) {
	near, far := pair(t)
	message := make([]byte, 128)
	if count := testing.AllocsPerRun(100, func() {
		_, writeErr := near.Write(message)
		_, readErr := io.ReadFull(far, message)
		check(t, errors.Join(writeErr, readErr))
	}); count > 0 {
		t.Errorf("%v allocations", count)
	}
}
