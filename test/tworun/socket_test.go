package tworun

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

// frame is a message, or in control any other line.
type frame struct {
	control                           string
	subject, sid, reply, header, body string
}

func (f frame) isError() bool { return strings.HasPrefix(f.control, "-ERR") }

func (f frame) isStatus() bool { return strings.HasPrefix(f.header, "NATS/1.0 ") }

func (f frame) get(name string) string {
	_, rest, _ := strings.Cut(f.header, "\r\n"+name+": ")
	value, _, _ := strings.Cut(rest, "\r\n")
	return value
}

// message is what a service publishes. Its header is "Name: value" lines.
type message struct {
	subject, reply, body string
	header               []string
}

// socket speaks the protocol by hand, so that no client library hides a byte. It
// reads only when told to, which keeps a run in step without a clock.
type socket struct {
	t      testing.TB
	conn   net.Conn
	reader *bufio.Reader
	// heard is all that was read in this step, but for PING and PONG.
	heard []frame
	sids  int
}

func dial(t testing.TB, url string) *socket {
	conn, err := net.Dial("tcp", strings.TrimPrefix(url, "nats://"))
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	s := &socket{t: t, conn: conn, reader: bufio.NewReader(conn)}
	s.write(`CONNECT {"verbose":false,"pedantic":false,"protocol":1,"headers":true,"no_responders":true}`)
	flush(s)
	return s
}

func (s *socket) write(line string) {
	_, err := io.WriteString(s.conn, line+"\r\n")
	must(s.t, err)
}

func (s *socket) subscribe(pattern, queue string) (sid string) {
	s.sids++
	s.write(fmt.Sprintf("SUB %s %s %d", pattern, queue, s.sids))
	return strconv.Itoa(s.sids)
}

// publish returns once the bus has the message, and reports whether a permissions violation came instead.
func (s *socket) publish(m message) (refused bool) {
	before := len(s.heard)
	if len(m.header) == 0 {
		s.write(fmt.Sprintf("PUB %s %s %d\r\n%s", m.subject, m.reply, len(m.body), m.body))
	} else {
		block := "NATS/1.0\r\n" + strings.Join(m.header, "\r\n") + "\r\n\r\n"
		s.write(fmt.Sprintf("HPUB %s %s %d %d\r\n%s%s", m.subject, m.reply, len(block), len(block)+len(m.body), block, m.body))
	}
	flush(s)
	return slices.ContainsFunc(s.heard[before:], frame.isError)
}

// flush reads all that the bus has sent to the sockets so far: a PONG comes behind it.
func flush(sockets ...*socket) {
	for _, s := range sockets {
		s.write("PING")
	}
	for _, s := range sockets {
		for pong := false; !pong; {
			pong = s.readFrame("a PONG")
		}
	}
}

// await returns the first frame of this step that is wanted.
func (s *socket) await(what string, wanted func(frame) bool) frame {
	for {
		if at := slices.IndexFunc(s.heard, wanted); at >= 0 {
			return s.heard[at]
		}
		s.readFrame(what)
	}
}

func (s *socket) answerOn(sid string) frame {
	return s.await("an answer", func(f frame) bool { return f.sid == sid })
}

func (s *socket) readFrame(awaited string) (pong bool) {
	must(s.t, s.conn.SetDeadline(time.Now().Add(testbus.Patience)))
	line, err := s.reader.ReadString('\n')
	if err != nil {
		s.t.Fatalf("waiting for %s after %q: %v", awaited, s.heard, err)
	}
	switch words := strings.Fields(line); words[0] {
	case "PONG":
		return true
	case "PING":
		s.write("PONG")
	case "MSG":
		s.readMessage(words[1:len(words)-1], "0", words[len(words)-1])
	case "HMSG":
		s.readMessage(words[1:len(words)-2], words[len(words)-2], words[len(words)-1])
	default:
		s.heard = append(s.heard, frame{control: strings.TrimSpace(line)})
	}
	return false
}

func (s *socket) readMessage(names []string, headerSize, size string) {
	split, err := strconv.Atoi(headerSize)
	must(s.t, err)
	end, err := strconv.Atoi(size)
	must(s.t, err)
	content := make([]byte, end+len("\r\n"))
	_, err = io.ReadFull(s.reader, content)
	must(s.t, err)
	s.heard = append(s.heard, frame{
		subject: names[0], sid: names[1], reply: strings.Join(names[2:], " "),
		header: string(content[:split]), body: string(content[split:end]),
	})
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
