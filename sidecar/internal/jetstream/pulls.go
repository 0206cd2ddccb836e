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
	batchDoneStatus       = " 409 Batch Completed"
	smallestDelivery      = len("s$JS.ACK.S.c.1.1.1.1700000000000000000.0")
)

// Pulls keeps a client's count right when it pulls by bytes.
//
// The server charges for stamps that the client never sees. So when a pull runs out
// of bytes, a further part asks for what the stamps took, and a last one for a single
// message with room for its stamp. What is left over is refunded as if the pull had
// left it unused, or the client would wait for bytes that are not coming.
//
// With show_labels it is the other way round: the client would reach its limit
// first, and leave before the last messages. So each part is small enough that its
// messages fit however they grow.
type Pulls struct {
	// counting keeps deliveries to other subscriptions clear of the lock.
	counting atomic.Bool
	mu       sync.Mutex
	reply    []byte
	// asked is what the server has yet to send or give back, and owed what the
	// client expects beyond that.
	asked, owed int
	// divided is the pull that may go out in parts, while it is the only one.
	divided *streams.BytePull
	// stamp is what the last delivery lost on its way, if hasDelivered.
	stamp        int
	hasDelivered bool
	last         lastPart
	// isSettled is set until the server reports that a last part is complete, which delivered tells the client.
	isSettled bool
}

// lastPart is a part for one message. Its limit is 0 if there is none.
type lastPart struct{ limit, messagesLeft int }

// notePull tells the subscriptions on reply of a pull, which it may make the first
// of several parts.
func notePull(doors *door.Doors, subs []*Pulls, reply []byte, plan *streams.RequestPlan) {
	pull := plan.Pull
	for _, p := range subs {
		p.mu.Lock()
		if p.divided = nil; !bytes.Equal(p.reply, reply) {
			p.reply = bytes.Clone(reply)
		}
		if pull != nil {
			limit := pull.MaxBytes()
			if pull.Divisible && len(subs) == 1 && p.asked == 0 {
				p.divided, p.hasDelivered = pull, false
				if share := safeShare(doors, limit); share < limit {
					if part := pull.Part(pull.Batch(), share); part != nil {
						plan.Body, limit = part, share
					}
				}
			}
			p.asked, p.owed = p.asked+limit, p.owed+pull.MaxBytes()-limit
			p.counting.Store(true)
		}
		p.mu.Unlock()
	}
}

// safeShare returns how many bytes of deliveries cannot outgrow room on their way to the service.
func safeShare(doors *door.Doors, room int) int {
	if !doors.Service().ShowLabels {
		return room
	}
	growth := len("NATS/1.0\r\n"+wire.LevelHeader+": \r\n\r\n") + len(doors.System().Lattice.Format(doors.Service().Clearance))
	return int(math.Ceil(float64(room) * float64(smallestDelivery) / float64(smallestDelivery+growth)))
}

// largestStamp returns what a stamp and encryption can add to a message that the service may be given, if it has no labels of parts.
func largestStamp(doors *door.Doors) int {
	stamp := wire.Stamp{Label: doors.System().Lattice.Format(doors.Service().Clearance)}
	for _, level := range doors.System().Lattice.Levels() {
		if len(level) > len(stamp.Label) {
			stamp.Label = level
		}
	}
	for _, service := range doors.System().Services {
		if len(service.Name) > len(stamp.From) {
			stamp.From = service.Name
		}
	}
	stamp.Rest = stamp.Label
	return (&wire.Message{Own: stamp.Append(nil)}).HeaderSize() + doors.EncryptionOverhead()
}

// pending returns the count in one of a status's headers, or -1.
func pending(lines []byte, name string) int {
	count, err := strconv.Atoi(string(wire.Get(lines, name)))
	if err != nil {
		return -1
	}
	return count
}

// continuePull reports whether the status m only ends a part of a pull, and is not
// for the client. It sends the next part, if there is one.
func (p *Pulls) continuePull(doors *door.Doors, m *door.Message, back *route.Route) bool {
	var part []byte
	isOfPart := false
	p.mu.Lock()
	switch string(m.Status) {
	case batchDoneStatus:
		isOfPart, p.isSettled = p.isSettled, false
	case outOfBytesStatus:
		part = p.nextPart(doors, pending(m.Lines, pendingMessagesHeader), pending(m.Lines, pendingBytesHeader))
	}
	p.mu.Unlock()
	if part != nil {
		doors.ToBus.ContinuePull(back, part)
	}
	return isOfPart || part != nil
}

// nextPart returns the part that follows one which left so many messages and bytes unused, or nil.
func (p *Pulls) nextPart(doors *door.Doors, batch, unused int) (part []byte) {
	// In a cluster a status can overtake deliveries, and what they took is not known yet.
	if p.divided == nil || batch <= 0 || unused < 0 || unused != p.asked && !doors.Service().ShowLabels {
		return nil
	}
	// The next message is larger than unused, so only the rest can be many small ones.
	if more := safeShare(doors, p.owed); more > 0 {
		if part = p.divided.Part(batch, unused+more); part != nil {
			p.asked, p.owed = unused+more, p.owed-more
		}
		return part
	}
	room := p.stamp
	if !p.hasDelivered {
		room = largestStamp(doors)
	}
	if room <= 0 || p.owed < 0 || unused != p.asked || unused < smallestDelivery {
		return nil
	}
	if part = p.divided.Part(1, unused+room); part != nil {
		p.asked, p.owed, p.divided = unused+room, -room, nil
		p.last, p.isSettled = lastPart{unused + room, batch - 1}, true
	}
	return part
}

// lastReply returns the reply subject of the latest pull, or nil.
func (p *Pulls) lastReply() []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.reply
}

// delivered returns the status to send if this delivery ended a last part, or used
// up the pulls exactly, in which case the server sends none.
func (p *Pulls) delivered(charged, stripped int) *door.Message {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.asked <= 0 {
		return nil
	}
	last := p.last
	spare := max(last.limit-charged, 0)
	p.asked, p.owed = max(p.asked-charged-spare, 0), p.owed+stripped+spare
	p.stamp, p.hasDelivered, p.last = stripped, true, lastPart{}
	switch {
	case last.limit > 0:
		p.isSettled = p.isSettled && spare > 0
	case p.asked > 0:
		return nil
	case p.owed <= 0:
		p.owed = 0
		return nil
	}
	lines := wire.AppendField(nil, pendingMessagesHeader, strconv.Itoa(last.messagesLeft))
	lines, p.owed = wire.AppendField(lines, pendingBytesHeader, strconv.Itoa(max(p.owed, 0))), 0
	return &door.Message{Frame: wire.Frame{Subject: p.reply}, Header: wire.Header{Status: []byte(outOfBytesStatus), Lines: lines}}
}

// settle returns the header lines of a pull's status with the refund added.
func (p *Pulls) settle(code int, lines []byte) []byte {
	if code == heartbeatStatus || !p.counting.Load() {
		return lines
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	messages, unused := pending(lines, pendingMessagesHeader)+p.last.messagesLeft, pending(lines, pendingBytesHeader)
	if p.divided, p.last, p.isSettled = nil, (lastPart{}), false; unused < 0 {
		p.asked, p.owed = 0, 0 // the client starts its count again too
		return lines
	}
	var settled []byte
	for line := range bytes.Lines(lines) {
		if !bytes.HasPrefix(line, []byte(pendingBytesHeader+":")) && !bytes.HasPrefix(line, []byte(pendingMessagesHeader+":")) {
			settled = append(settled, line...)
		}
	}
	settled = wire.AppendField(settled, pendingMessagesHeader, strconv.Itoa(max(messages, 0)))
	settled = wire.AppendField(settled, pendingBytesHeader, strconv.Itoa(max(unused+p.owed, 0)))
	p.asked, p.owed = max(p.asked-unused, 0), 0
	return settled
}
