package sidecar

import (
	"bytes"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/sidecar/internal/wire"
)

const (
	pendingBytesHeader    = "Nats-Pending-Bytes"
	pendingMessagesHeader = "Nats-Pending-Messages"
	heartbeatStatus       = 100
)

// byteDebt keeps a client's count right when it pulls by bytes. The server charges
// for stamps that the client never sees, so the client would wait for bytes that
// are not coming. They are refunded as if the pull had left them unused.
type byteDebt struct {
	counting atomic.Bool
	mu       sync.Mutex
	reply    []byte
	// asked is what the server has yet to send or give back, and owed what was stripped.
	asked, owed int
}

func (d *byteDebt) pulled(reply []byte, maxBytes int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.reply, d.asked = bytes.Clone(reply), d.asked+maxBytes
	d.counting.Store(true)
}

// delivered returns the status to send if this delivery used up the last pull
// exactly, in which case the server sends none.
func (d *byteDebt) delivered(charged, stripped int) *wire.Message {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.asked <= 0 {
		return nil
	}
	d.asked, d.owed = max(d.asked-charged, 0), d.owed+stripped
	if d.asked > 0 || d.owed <= 0 {
		return nil
	}
	lines := wire.AppendField(nil, pendingMessagesHeader, "0")
	lines, d.owed = wire.AppendField(lines, pendingBytesHeader, strconv.Itoa(d.owed)), 0
	return &wire.Message{Subject: d.reply, Status: []byte(" 409 Message Size Exceeds MaxBytes"), Lines: lines}
}

// settle returns the header lines of a pull's status with the refund added.
func (d *byteDebt) settle(code int, lines []byte) []byte {
	if code == heartbeatStatus || !d.counting.Load() {
		return lines
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	unused := wire.ParseSize(wire.Get(lines, pendingBytesHeader))
	if unused < 0 {
		d.asked, d.owed = 0, 0 // the client starts its count again too
		return lines
	}
	var settled []byte
	for line := range bytes.Lines(lines) {
		if !bytes.HasPrefix(line, []byte(pendingBytesHeader+":")) {
			settled = append(settled, line...)
		}
	}
	settled = wire.AppendField(settled, pendingBytesHeader, strconv.Itoa(max(unused+d.owed, 0)))
	d.asked, d.owed = max(d.asked-unused, 0), 0
	return settled
}
