package jetstream

import (
	"bytes"
	"math"
	"slices"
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
// The server counts bytes that the client never sees: stamps, encryption, and the versions of a message that
// are for other clearances. So the sidecar splits the client's pull into parts, each a pull of its own. When
// one runs out of bytes, the next asks for the bytes that the client did not see. Once those are too few for
// a message, it asks for one message at a time, with extra room for the overhead, until one does not fit.
// What is left over is reported to the client as unused, or the client would wait for bytes that are not
// coming.
//
// Pulls that overlap cannot be split, as a delivery does not show which of them it is for. Their client
// counts them together and repeats each one that ends. So once one has run out of bytes, the sidecar lends
// room to those that follow until a message arrives, and takes the loan out of what it later reports as unused.
//
// With show_labels it is the other way round: the client would reach its limit
// first, and leave before the last messages. So each part is small enough that its
// messages fit however they grow.
type Pulls struct {
	// counting is set once the subscription has pulled by bytes. Until then deliveries skip the lock.
	counting atomic.Bool
	mu       sync.Mutex
	reply    []byte
	// asked is how many bytes the server has yet to send or report as unused. owed is how many more than that
	// the client expects, and is negative while the sidecar has lent room.
	asked, owed int
	// divided is the pull that is being split into parts. It is nil if several pulls overlap, as those cannot
	// be split.
	divided *streams.BytePull
	// back is the private reply subject of that pull, and batch is how many more messages it may bring.
	back  string
	batch int
	// overhead is the most bytes that the sidecar has stripped from one of its deliveries. It is valid if
	// hasDelivered is set.
	overhead     int
	hasDelivered bool
	single       singlePart
	// completions counts the "Batch Completed" statuses that the server has yet to send for single parts. The
	// client must not see them.
	completions int
	// turnedAway counts the pulls that were not split and ran out of bytes, since the last delivery.
	turnedAway int
	// loans has the open pulls that were lent room since the last delivery. Nothing has been taken from them, so
	// the status that ends one returns its whole limit, and shows by that which loan is due.
	loans []loan
}

// loan is a pull that went out with limit bytes, of which the client did not ask for lent.
type loan struct{ limit, lent int }

// singlePart is a part for one message that is under way. Its limit is 0 if there is none.
type singlePart struct{ limit, messagesLeft int }

// notePull tells the subscriptions on reply of a pull, whose private reply subject is back.
// It returns what to send in the pull's place, or nil if the pull goes out as it is.
func notePull(doors *door.Doors, subs []*Pulls, reply []byte, pull *streams.BytePull, back string) (first *streams.PullPart) {
	for _, p := range subs {
		p.mu.Lock()
		if p.divided = nil; !bytes.Equal(p.reply, reply) {
			p.reply = bytes.Clone(reply)
		}
		if pull != nil {
			limit := pull.MaxBytes()
			if pull.Divisible && len(subs) == 1 {
				if wanted := p.plan(doors, pull, back); wanted != limit {
					if first = pull.Part(pull.Batch(), wanted, false); first != nil {
						limit = wanted
					}
				}
			}
			if lent := limit - pull.MaxBytes(); lent > 0 {
				p.loans = append(p.loans, loan{limit, lent})
			}
			p.asked, p.owed = p.asked+limit, p.owed+pull.MaxBytes()-limit
			p.counting.Store(true)
		}
		p.mu.Unlock()
	}
	return first
}

// plan decides whether to split a new pull or to lend it room, and returns how many bytes to ask for first.
func (p *Pulls) plan(doors *door.Doors, pull *streams.BytePull, back string) int {
	limit := pull.MaxBytes()
	switch {
	case p.turnedAway > 0:
		// The loan doubles each time, so that it is never far above what the waiting message needs.
		const mostDoublings = 24
		lent := min(largestStamp(doors)<<min(p.turnedAway-1, mostDoublings), firstOverhead(doors, pull, limit))
		return max(limit, pull.Allowed(limit+lent))
	case p.asked == 0:
		p.divided, p.back, p.batch = pull, back, pull.Batch()
		p.overhead, p.hasDelivered = 0, false
		return safeShare(doors, limit)
	}
	return limit
}

// safeShare returns how many bytes to ask of the server so that the deliveries still fit in room after
// show_labels has added a header to each.
func safeShare(doors *door.Doors, room int) int {
	if !doors.Service().ShowLabels {
		return room
	}
	growth := len("NATS/1.0\r\n"+wire.LevelHeader+": \r\n\r\n") + len(doors.System().Lattice.Format(doors.Service().Clearance))
	return int(math.Ceil(float64(room) * float64(smallestDelivery) / float64(smallestDelivery+growth)))
}

// firstOverhead estimates how many bytes the sidecar will strip from the first message of a pull, if what
// remains fits in room. It errs on the large side, as a consumer would stop for good at a message that no
// pull has room for.
func firstOverhead(doors *door.Doors, pull *streams.BytePull, room int) int {
	if pull.MayCarryViews {
		return largestMessage // the whole message may be any amount larger than its view
	}
	overhead := largestStamp(doors)
	if pull.EncryptionOverhead > 0 {
		overhead += pull.EncryptionOverhead + room/3 // headers grow by a third
	}
	return overhead
}

// largestStamp returns the most bytes that a stamp adds to a message which the service may receive, not
// counting labels of single fields.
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
		if p.divided == nil {
			p.turnedAway++
			return false
		}
		// In a cluster a status can overtake deliveries, whose sizes are then not known yet. So continue only
		// if the server's count agrees with ours.
		unused := pending(m.Lines, pendingBytesHeader)
		if p.single.limit == 0 && unused >= 0 && (unused == p.asked || doors.Service().ShowLabels) {
			return p.sendPart(doors, pending(m.Lines, pendingMessagesHeader), unused)
		}
	}
	return false
}

// sendPart sends the next part of the pull, after one that left batch messages and unused bytes over. It
// reports whether there was a part to send.
func (p *Pulls) sendPart(doors *door.Doors, batch, unused int) bool {
	if p.divided == nil || batch <= 0 || p.owed < 0 {
		return false
	}
	room, overhead := unused+p.owed, p.overhead
	if !p.hasDelivered {
		overhead = firstOverhead(doors, p.divided, room)
	}
	var part *streams.PullPart
	// The next message is larger than unused, so it uses all of that up. Only the owed bytes can go to many
	// small messages, which is what safeShare allows for.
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

// delivered counts a delivery, for which the server charged some bytes and the sidecar stripped some. If it
// ended a single part or used up the pulls exactly, the server sends no status that would trigger the next
// part. So delivered sends that part itself, or returns the status that ends the client's pull.
func (p *Pulls) delivered(doors *door.Doors, charged, stripped int) *door.Message {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.turnedAway, p.loans = 0, nil; p.asked <= 0 {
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
	lines = wire.AppendField(lines, pendingBytesHeader, strconv.Itoa(p.refund(0, min(single.messagesLeft, 1))))
	return &door.Message{Frame: wire.Frame{Subject: p.reply}, Header: wire.Header{Status: []byte(outOfBytesStatus), Lines: lines}}
}

// refund returns how many bytes to report to the client as unused, where the server reported unused. A client
// repeats a pull with the bytes that came back, so the loans of other pulls are not taken out: a large pull would
// shrink until nothing fits. Nor does it report less than least, since a max_bytes of 0 means no limit. A debt
// that is left is carried until the last open pull ends.
func (p *Pulls) refund(unused, least int) int {
	if at := slices.IndexFunc(p.loans, func(l loan) bool { return l.limit == unused }); at >= 0 {
		p.loans = slices.Delete(p.loans, at, at+1)
	}
	due := unused + p.owed
	for _, other := range p.loans {
		due += other.lent
	}
	due = max(due, least)
	if p.owed += unused - due; p.asked == 0 {
		p.owed, p.loans = 0, nil
	}
	return due
}

// settle returns the header lines of a status that ends a pull, with the bytes that the client is owed added
// to its pending count.
func (p *Pulls) settle(code int, lines []byte) []byte {
	if code == heartbeatStatus || !p.counting.Load() {
		return lines
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	messages, unused := pending(lines, pendingMessagesHeader), pending(lines, pendingBytesHeader)
	if p.divided = nil; unused < 0 {
		p.asked, p.owed, p.single, p.completions, p.loans = 0, 0, singlePart{}, 0, nil // the client starts its count again too
		return lines
	}
	if p.single.limit > 0 && unused == p.single.limit { // the single part has ended without a message
		messages += p.single.messagesLeft
		p.single, p.completions = singlePart{}, max(p.completions-1, 0)
	}
	p.asked = max(p.asked-unused, 0)
	var settled []byte
	for line := range bytes.Lines(lines) {
		if !bytes.HasPrefix(line, []byte(pendingBytesHeader+":")) && !bytes.HasPrefix(line, []byte(pendingMessagesHeader+":")) {
			settled = append(settled, line...)
		}
	}
	settled = wire.AppendField(settled, pendingMessagesHeader, strconv.Itoa(max(messages, 0)))
	settled = wire.AppendField(settled, pendingBytesHeader, strconv.Itoa(p.refund(unused, min(unused, 1))))
	return settled
}
