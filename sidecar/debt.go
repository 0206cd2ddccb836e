package sidecar

import (
	"bytes"
	"math"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

const (
	pendingBytesHeader    = "Nats-Pending-Bytes"
	pendingMessagesHeader = "Nats-Pending-Messages"
	heartbeatStatus       = 100
	outOfBytesStatus      = " 409 Message Size Exceeds MaxBytes"
)

// byteDebt keeps a client's count right when it pulls by bytes.
//
// The server charges for stamps that the client never sees, so the client would
// wait for bytes that are not coming. They are refunded as if the pull had left
// them unused.
//
// With show_labels it is the other way round: the client would reach its limit
// first, and leave before the last messages. So its pull goes out in parts, each
// small enough that its messages fit however they grow.
type byteDebt struct {
	// counting keeps deliveries to other subscriptions clear of the lock.
	counting atomic.Bool
	mu       sync.Mutex
	reply    []byte
	// asked is what the server has yet to send or give back, and owed what the
	// client expects beyond that.
	asked, owed int
	// divided is the pull that goes out in parts, while it is the only one.
	divided *streams.BytePull
}

// notePull tells the subscriptions on reply of a pull, which it may make the first
// of several parts. Pull is nil for one by count alone.
func (s *sender) notePull(out *wire.Message, reply []byte, pull *streams.BytePull) {
	var room [4]*subscription
	subs := s.sidecar.interest.appendMatches(room[:0], reply)
	for _, sub := range subs {
		d := &sub.owed
		d.mu.Lock()
		if d.divided = nil; !bytes.Equal(d.reply, reply) {
			d.reply = bytes.Clone(reply)
		}
		if pull != nil {
			limit := pull.MaxBytes()
			if s.judge.Service.ShowLabels && pull.Divisible && len(subs) == 1 && d.asked == 0 {
				if part := pull.Part(pull.Batch(), safeShare(s.judge, limit)); part != nil {
					out.Payload, d.divided, limit = part, pull, safeShare(s.judge, limit)
				}
			}
			d.asked, d.owed = d.asked+limit, d.owed+pull.MaxBytes()-limit
			d.counting.Store(true)
		}
		d.mu.Unlock()
	}
}

// safeShare returns how many bytes of deliveries cannot outgrow room when their labels are shown.
func safeShare(j *judge.Judge, room int) int {
	const smallest = len("s$JS.ACK.S.c.1.1.1.1700000000000000000.0")
	growth := len("NATS/1.0\r\n"+wire.LevelHeader+": \r\n\r\n") + len(j.Lattice.Format(j.Service.Clearance))
	return int(math.Ceil(float64(room) * float64(smallest) / float64(smallest+growth)))
}

// pending returns the count in one of a status's headers, or -1.
func pending(lines []byte, name string) int {
	count, err := strconv.Atoi(string(wire.Get(lines, name)))
	if err != nil {
		return -1
	}
	return count
}

// continuePull sends the next part of a divided pull if the status in hand ends
// the last one, and reports whether it did.
func (r *receiver) continuePull(sub *subscription, f *wire.Frame, back *route.Route) bool {
	if string(r.header.Status) != outOfBytesStatus {
		return false
	}
	batch, unused := pending(r.header.Lines, pendingMessagesHeader), pending(r.header.Lines, pendingBytesHeader)
	var part []byte
	d := &sub.owed
	d.mu.Lock()
	// The next message is larger than unused, so only the rest can be many small ones.
	if more := safeShare(r.judge, d.owed); d.divided != nil && more > 0 && batch > 0 && unused >= 0 {
		if part = d.divided.Part(batch, unused+more); part != nil {
			d.asked, d.owed = unused+more, d.owed-more
		}
	}
	d.mu.Unlock()
	if part != nil {
		r.toBus.pub(&wire.Message{Subject: back.First(&r.requested), Reply: f.Subject, Payload: part})
		r.toBus.flush()
	}
	return part != nil
}

// lastReply returns the reply subject of the latest pull, or nil.
func (d *byteDebt) lastReply() []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.reply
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
	if d.asked > 0 {
		return nil
	}
	owed := d.owed
	if d.owed = 0; owed <= 0 {
		return nil
	}
	lines := wire.AppendField(wire.AppendField(nil, pendingMessagesHeader, "0"), pendingBytesHeader, strconv.Itoa(owed))
	return &wire.Message{Subject: d.reply, Status: []byte(outOfBytesStatus), Lines: lines}
}

// settle returns the header lines of a pull's status with the refund added.
func (d *byteDebt) settle(code int, lines []byte) []byte {
	if code == heartbeatStatus || !d.counting.Load() {
		return lines
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	unused := pending(lines, pendingBytesHeader)
	if d.divided = nil; unused < 0 {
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
