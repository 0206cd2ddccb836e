package jetstream

import (
	"bytes"
	"math"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/sidecar/internal/door"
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
	largestMessage        = 64 << 20
)

// Pulls keeps a client's count right when it pulls by bytes.
//
// The server charges for what the client never sees: stamps, encryption and the other
// faces of a message. So when a pull runs out of bytes, a further part asks for what those
// took. Once that is too little for a message, parts for a single message add room for its
// overhead, until one does not fit. What is left over is refunded as if the pull had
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
	// back is its private reply subject, and batch how many more messages it may bring.
	back  string
	batch int
	// overhead is the most that one of its deliveries lost on its way, if hasDelivered.
	overhead     int
	hasDelivered bool
	single       singlePart
	// completions counts the reports that a single part is complete which the server
	// has yet to send. They are not for the client.
	completions int
}

// singlePart is a part for one message that is under way. Its limit is 0 if there is none.
type singlePart struct{ limit, messagesLeft int }

// notePull tells the subscriptions on reply of a pull, whose private reply subject is back.
// It returns the first of several parts, or nil if the pull goes out as it is.
func notePull(doors *door.Doors, subs []*Pulls, reply []byte, pull *streams.BytePull, back string) (first *streams.PullPart) {
	for _, p := range subs {
		p.mu.Lock()
		if p.divided = nil; !bytes.Equal(p.reply, reply) {
			p.reply = bytes.Clone(reply)
		}
		if pull != nil {
			limit := pull.MaxBytes()
			if pull.Divisible && len(subs) == 1 && p.asked == 0 {
				p.divided, p.back, p.batch = pull, back, pull.Batch()
				p.overhead, p.hasDelivered = 0, false
				if share := safeShare(doors, limit); share < limit {
					if first = pull.Part(pull.Batch(), share, false); first != nil {
						limit = share
					}
				}
			}
			p.asked, p.owed = p.asked+limit, p.owed+pull.MaxBytes()-limit
			p.counting.Store(true)
		}
		p.mu.Unlock()
	}
	return first
}

// safeShare returns how many bytes of deliveries cannot outgrow room on their way to the service.
func safeShare(doors *door.Doors, room int) int {
	if !doors.Service().ShowLabels {
		return room
	}
	growth := len("NATS/1.0\r\n"+wire.LevelHeader+": \r\n\r\n") + len(doors.System().Lattice.Format(doors.Service().Clearance))
	return int(math.Ceil(float64(room) * float64(smallestDelivery) / float64(smallestDelivery+growth)))
}

// firstOverhead returns what the first message of a pull may lose on its way, if it is to fit into room.
// It errs on the large side, as a consumer would stop for good at a message that no pull has room for.
func firstOverhead(doors *door.Doors, pull *streams.BytePull, room int) int {
	if pull.MayCarryViews {
		return largestMessage // a view says nothing of the size of its whole
	}
	overhead := largestStamp(doors)
	if pull.EncryptionOverhead > 0 {
		overhead += pull.EncryptionOverhead + room/3 // headers grow by a third
	}
	return overhead
}

// largestStamp returns what a stamp can add to a message that the service may be given, if it has no labels of parts.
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
	return (&wire.Message{Own: stamp.Append(nil)}).HeaderSize()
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
func (p *Pulls) continuePull(doors *door.Doors, m *door.Message) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch string(m.Status) {
	case batchDoneStatus:
		if p.completions > 0 {
			p.completions--
			return true
		}
	case outOfBytesStatus:
		// In a cluster a status can overtake deliveries, and what they took is not known yet.
		unused := pending(m.Lines, pendingBytesHeader)
		if p.single.limit == 0 && unused >= 0 && (unused == p.asked || doors.Service().ShowLabels) {
			return p.sendPart(doors, pending(m.Lines, pendingMessagesHeader), unused)
		}
	}
	return false
}

// sendPart sends the part that follows one which left so many messages and bytes unused, and reports whether there is one.
func (p *Pulls) sendPart(doors *door.Doors, batch, unused int) bool {
	if p.divided == nil || batch <= 0 || p.owed < 0 {
		return false
	}
	room, overhead := unused+p.owed, p.overhead
	if !p.hasDelivered {
		overhead = firstOverhead(doors, p.divided, room)
	}
	var part *streams.PullPart
	// The next message is larger than unused, so only the rest can be many small ones.
	switch more := safeShare(doors, p.owed); {
	case more > 0 && (room > overhead || unused != p.asked):
		if part = p.divided.Part(batch, unused+more, p.hasDelivered); part != nil {
			p.asked, p.owed = unused+more, p.owed-more
		}
	case overhead > 0 && unused == p.asked && room >= smallestDelivery:
		limit := p.divided.Allowed(room + overhead)
		if part = p.divided.Part(1, limit, p.hasDelivered); part != nil {
			p.asked, p.owed, p.single = limit, room-limit, singlePart{limit, batch - 1}
			p.completions++
		}
	}
	if part != nil {
		doors.ToBus.ContinuePull(p.back, part)
	}
	return part != nil
}

// LastReply returns the reply subject of the latest pull, or nil.
func (p *Pulls) LastReply() []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.reply
}

// delivered counts a delivery. If that ended a single part, or used up the pulls exactly, the
// server says nothing that calls for the next part. So it sends that, or returns the status for the client.
func (p *Pulls) delivered(doors *door.Doors, charged, stripped int) *door.Message {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.asked <= 0 {
		return nil
	}
	single := p.single
	spare := max(single.limit-charged, 0)
	p.asked, p.owed = max(p.asked-charged-spare, 0), p.owed+stripped+spare
	p.batch, p.overhead, p.hasDelivered, p.single = p.batch-1, max(p.overhead, stripped), true, singlePart{}
	if single.limit > 0 && spare == 0 {
		p.completions = max(p.completions-1, 0)
	}
	switch {
	case p.asked == 0 && p.owed >= smallestDelivery && p.sendPart(doors, p.batch, 0):
		return nil
	case single.limit > 0:
	case p.asked > 0:
		return nil
	case p.owed <= 0:
		p.owed = 0
		return nil
	}
	lines := wire.AppendField(nil, pendingMessagesHeader, strconv.Itoa(single.messagesLeft))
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
	messages, unused := pending(lines, pendingMessagesHeader)+p.single.messagesLeft, pending(lines, pendingBytesHeader)
	if p.divided, p.single, p.completions = nil, (singlePart{}), 0; unused < 0 {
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
