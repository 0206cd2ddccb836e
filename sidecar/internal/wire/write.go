package wire

import (
	"fmt"
	"strconv"
)

// Whole operations without arguments.
const (
	PingLine = "PING\r\n"
	PongLine = "PONG\r\n"
	OKLine   = "+OK\r\n"
)

const version = "NATS/1.0"

// Message is a message to be written. It has a header block exactly when
// Status, Own or Lines is set.
type Message struct {
	Subject, Reply []byte
	// Status is what follows "NATS/1.0" on the block's first line, such as " 503".
	Status []byte
	// Own holds Sluice's header lines, which go first, and Lines all others.
	Own, Lines []byte
	Payload    []byte
}

// HeaderSize returns the size of m's header block.
func (m *Message) HeaderSize() int {
	size := len(m.Status) + len(m.Own) + len(m.Lines)
	if size == 0 {
		return 0
	}
	return size + len(version+"\r\n\r\n")
}

// Size returns what counts towards max_payload.
func (m *Message) Size() int { return m.HeaderSize() + len(m.Payload) }

// LineLength returns the most that the arguments of m's control line can be.
func (m *Message) LineLength() int {
	const roomForSizes = len("  999999999 999999999")
	return len(m.Subject) + len(m.Reply) + roomForSizes
}

// AppendPub appends m as PUB or HPUB.
func AppendPub(out []byte, m *Message) []byte {
	headerSize := m.HeaderSize()
	if headerSize > 0 {
		out = append(out, 'H')
	}
	out = append(out, "PUB "...)
	out = append(out, m.Subject...)
	return appendRest(out, m, headerSize)
}

// AppendMsg appends m as MSG or HMSG. A client without headers gets the payload alone.
func AppendMsg(out []byte, m *Message, sid string, headers bool) []byte {
	headerSize := 0
	if headers {
		headerSize = m.HeaderSize()
	}
	if headerSize > 0 {
		out = append(out, 'H')
	}
	out = append(out, "MSG "...)
	out = append(out, m.Subject...)
	out = append(out, ' ')
	out = append(out, sid...)
	return appendRest(out, m, headerSize)
}

func appendRest(out []byte, m *Message, headerSize int) []byte {
	if len(m.Reply) > 0 {
		out = append(out, ' ')
		out = append(out, m.Reply...)
	}
	if headerSize > 0 {
		out = appendSize(out, headerSize)
	}
	out = appendSize(out, headerSize+len(m.Payload))
	out = append(out, "\r\n"...)
	if headerSize > 0 {
		out = m.AppendHeader(out)
	}
	out = append(out, m.Payload...)
	return append(out, "\r\n"...)
}

// AppendHeader appends m's header block.
func (m *Message) AppendHeader(out []byte) []byte {
	out = append(out, version...)
	if len(m.Status) > 0 {
		out = append(out, m.Status...)
	}
	out = append(out, "\r\n"...)
	out = append(out, m.Own...)
	if len(m.Lines) > 0 {
		out = append(out, m.Lines...)
	}
	return append(out, "\r\n"...)
}

func appendSize(out []byte, n int) []byte {
	switch {
	case n < 10:
		return append(out, ' ', byte('0'+n))
	case n < 100:
		return append(out, ' ', byte('0'+n/10), byte('0'+n%10))
	case n < 1000:
		return append(out, ' ', byte('0'+n/100), byte('0'+n/10%10), byte('0'+n%10))
	}
	return strconv.AppendInt(append(out, ' '), int64(n), 10)
}

// SubLine returns a SUB operation. Queue may be empty.
func SubLine(pattern, queue string, sid int) string {
	if queue != "" {
		pattern += " " + queue
	}
	return "SUB " + pattern + " " + strconv.Itoa(sid) + "\r\n"
}

// UnsubLine returns an UNSUB operation, which takes effect after a positive count of messages.
func UnsubLine(sid, count int) string {
	if count > 0 {
		return fmt.Sprintf("UNSUB %d %d\r\n", sid, count)
	}
	return "UNSUB " + strconv.Itoa(sid) + "\r\n"
}

// ErrLine returns an -ERR operation. Clients close for good on a wording that
// they do not know, so only the server's own may be used.
func ErrLine(wording string) string { return "-ERR '" + wording + "'\r\n" }

// PublishViolation is the server's refusal of a publish.
func PublishViolation(subject []byte) string {
	return ErrLine(fmt.Sprintf("Permissions Violation for Publish to %q", subject))
}

// SubscriptionViolation is the server's refusal of a subscription.
func SubscriptionViolation(pattern, queue string) string {
	if queue != "" {
		return ErrLine(fmt.Sprintf("Permissions Violation for Subscription to %q using queue %q", pattern, queue))
	}
	return ErrLine(fmt.Sprintf("Permissions Violation for Subscription to %q", pattern))
}
