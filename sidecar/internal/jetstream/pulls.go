package jetstream

import (
	"bytes"
	"math"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/sidecar/internal/door"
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

// Pulls keeps a client's count right when it pulls by bytes.
//
// The server charges for stamps that the client never sees, so the client would
// wait for bytes that are not coming. They are refunded as if the pull had left
// them unused.
//
// With show_labels it is the other way round: the client would reach its limit
// first, and leave before the last messages. So its pull goes out in parts, each
// small enough that its messages fit however they grow.
type Pulls struct {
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
// of several parts.
func notePull(doors *door.Doors, subs []*Pulls, reply []byte, order *streams.Order) {
	pull := order.Pull
	for _, p := range subs {
		p.mu.Lock()
		if p.divided = nil; !bytes.Equal(p.reply, reply) {
			p.reply = bytes.Clone(reply)
		}
		if pull != nil {
			limit := pull.MaxBytes()
			if doors.Service().ShowLabels && pull.Divisible && len(subs) == 1 && p.asked == 0 {
				if part := pull.Part(pull.Batch(), safeShare(doors, limit)); part != nil {
					order.Body, p.divided, limit = part, pull, safeShare(doors, limit)
				}
			}
			p.asked, p.owed = p.asked+limit, p.owed+pull.MaxBytes()-limit
			p.counting.Store(true)
		}
		p.mu.Unlock()
	}
}

// safeShare returns how many bytes of deliveries cannot outgrow room when their labels are shown.
func safeShare(doors *door.Doors, room int) int {
	const smallest = len("s$JS.ACK.S.c.1.1.1.1700000000000000000.0")
	growth := len("NATS/1.0\r\n"+wire.LevelHeader+": \r\n\r\n") + len(doors.System().Lattice.Format(doors.Service().Clearance))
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

// continuePull sends the next part of a divided pull if the status m ends
// the last one, and reports whether it did.
func (p *Pulls) continuePull(doors *door.Doors, m *door.Message, back *route.Route) bool {
	if string(m.Status) != outOfBytesStatus {
		return false
	}
	batch, unused := pending(m.Lines, pendingMessagesHeader), pending(m.Lines, pendingBytesHeader)
	var part []byte
	p.mu.Lock()
	// The next message is larger than unused, so only the rest can be many small ones.
	if more := safeShare(doors, p.owed); p.divided != nil && more > 0 && batch > 0 && unused >= 0 {
		if part = p.divided.Part(batch, unused+more); part != nil {
			p.asked, p.owed = unused+more, p.owed-more
		}
	}
	p.mu.Unlock()
	if part != nil {
		doors.ToBus.ContinuePull(back, part)
	}
	return part != nil
}

// lastReply returns the reply subject of the latest pull, or nil.
func (p *Pulls) lastReply() []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.reply
}

// delivered returns the status to send if this delivery used up the last pull
// exactly, in which case the server sends none.
func (p *Pulls) delivered(charged, stripped int) *door.Message {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.asked <= 0 {
		return nil
	}
	p.asked, p.owed = max(p.asked-charged, 0), p.owed+stripped
	if p.asked > 0 {
		return nil
	}
	owed := p.owed
	if p.owed = 0; owed <= 0 {
		return nil
	}
	lines := wire.AppendField(wire.AppendField(nil, pendingMessagesHeader, "0"), pendingBytesHeader, strconv.Itoa(owed))
	return &door.Message{Frame: wire.Frame{Subject: p.reply}, Header: wire.Header{Status: []byte(outOfBytesStatus), Lines: lines}}
}

// settle returns the header lines of a pull's status with the refund added.
func (p *Pulls) settle(code int, lines []byte) []byte {
	if code == heartbeatStatus || !p.counting.Load() {
		return lines
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	unused := pending(lines, pendingBytesHeader)
	if p.divided = nil; unused < 0 {
		p.asked, p.owed = 0, 0 // the client starts its count again too
		return lines
	}
	var settled []byte
	for line := range bytes.Lines(lines) {
		if !bytes.HasPrefix(line, []byte(pendingBytesHeader+":")) {
			settled = append(settled, line...)
		}
	}
	settled = wire.AppendField(settled, pendingBytesHeader, strconv.Itoa(max(unused+p.owed, 0)))
	p.asked, p.owed = max(p.asked-unused, 0), 0
	return settled
}
