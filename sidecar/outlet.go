package sidecar

import (
	"net"
	"sync"
	"time"

	"github.com/sluice/sluice/sidecar/internal/wire"
)

// An outlet writes by itself at fullOutlet, and lets go of a buffer that one
// large message grew past twice that.
const fullOutlet = 256 << 10

// outlet gathers whole operations for one socket, so that many share a write.
// Nothing is queued beyond that: a slow peer stops the goroutine that feeds it.
type outlet struct {
	socket  net.Conn
	timeout time.Duration
	failed  func(error)

	mu       sync.Mutex
	buffer   []byte
	deadline time.Time
	broken   bool
}

func (o *outlet) line(text string) {
	o.mu.Lock()
	o.buffer = append(o.buffer, text...)
	o.unlock()
}

func (o *outlet) pub(m *wire.Message) {
	o.mu.Lock()
	o.buffer = wire.AppendPub(o.buffer, m)
	o.unlock()
}

func (o *outlet) msg(m *wire.Message, sid string, headers bool) {
	o.mu.Lock()
	o.buffer = wire.AppendMsg(o.buffer, m, sid, headers)
	o.unlock()
}

// send writes text at once, behind all that was gathered.
func (o *outlet) send(text string) {
	o.line(text)
	o.flush()
}

func (o *outlet) unlock() {
	if len(o.buffer) >= fullOutlet {
		o.write()
	}
	o.mu.Unlock()
}

func (o *outlet) flush() {
	o.mu.Lock()
	if len(o.buffer) > 0 {
		o.write()
	}
	o.mu.Unlock()
}

func (o *outlet) write() {
	if !o.broken {
		// Moving a deadline costs as much as a small write's own work, so it moves in steps.
		if time.Until(o.deadline) < o.timeout {
			o.deadline = time.Now().Add(o.timeout + o.timeout/8)
			_ = o.socket.SetWriteDeadline(o.deadline) // the write reports a closed socket
		}
		if _, err := o.socket.Write(o.buffer); err != nil {
			o.broken = true
			o.failed(err)
		}
	}
	if cap(o.buffer) > 2*fullOutlet && len(o.buffer) < fullOutlet {
		o.buffer = nil
	}
	o.buffer = o.buffer[:0]
}
