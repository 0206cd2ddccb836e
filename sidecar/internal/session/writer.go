package session

import (
	"net"
	"sync"
	"time"

	"github.com/sluice/sluice/sidecar/internal/door"
)

// fullBuffer is the size at which a writer flushes without being asked. It frees a buffer that one large
// message grew to more than twice that.
const fullBuffer = 256 << 10

// writer gathers whole operations for one socket, so that many share a write.
// Nothing is queued beyond that: a slow peer stops the goroutine that feeds it.
type writer struct {
	socket  net.Conn
	timeout time.Duration
	failed  func(error)

	mu       sync.Mutex
	buffer   []byte
	deadline time.Time
	broken   bool
}

// line gathers an operation that holds no data, such as PONG, SUB or -ERR.
func (w *writer) line(text string) {
	w.mu.Lock()
	w.buffer = append(w.buffer, text...)
	w.unlock()
}

func (w *writer) publish(publication *door.Publication) {
	w.mu.Lock()
	w.buffer = publication.Append(w.buffer)
	w.unlock()
}

func (w *writer) deliver(delivery *door.Delivery, sid string, headers bool) {
	w.mu.Lock()
	w.buffer = delivery.Append(w.buffer, sid, headers)
	w.unlock()
}

// send writes text at once, behind all that was gathered.
func (w *writer) send(text string) {
	w.line(text)
	w.flush()
}

func (w *writer) unlock() {
	if len(w.buffer) >= fullBuffer {
		w.write()
	}
	w.mu.Unlock()
}

func (w *writer) flush() {
	w.mu.Lock()
	if len(w.buffer) > 0 {
		w.write()
	}
	w.mu.Unlock()
}

func (w *writer) write() {
	if !w.broken {
		// Setting a deadline costs as much as a small write, so set it an eighth further than needed and
		// reuse it for many writes.
		if time.Until(w.deadline) < w.timeout {
			w.deadline = time.Now().Add(w.timeout + w.timeout/8)
			_ = w.socket.SetWriteDeadline(w.deadline) // the write reports a closed socket
		}
		if _, err := w.socket.Write(w.buffer); err != nil {
			w.broken = true
			w.failed(err)
		}
	}
	if cap(w.buffer) > 2*fullBuffer && len(w.buffer) < fullBuffer {
		w.buffer = nil
	}
	w.buffer = w.buffer[:0]
}
