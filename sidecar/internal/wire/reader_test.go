package wire

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

const testPayload = 8 << 10

var clientInputs = []string{
	"PUB a 2\r\nhi\r\n",
	"pub\ta.b \t reply  0\r\n\r\nPuB c 1\nx\r\n",
	"HPUB a 18 20\r\nNATS/1.0\r\nA: b\r\n\r\nhi\r\nHPUB a r 0 2\r\nhi\r\n",
	"PUB a 14\r\nPUB b 1\r\nx\r\n\r\n\r\n",
	"PUB a 1\r\nxPUB b 1\r\ny\r\n",
	"PUB a 1\r\nx\nPUB b 1\r\ny\r\n",
	"PUB a 000000001\r\nx\r\nPUB b 0000000001\r\ny\r\n",
	"PUB a +1\r\nx\r\n", "PUB a -1\r\n\r\n", "PUB 1\r\nx\r\n", "PUB a b c 1\r\nx\r\n", "HPUB a 3 2\r\nhi\r\n",
	"PINGPUB a 1\r\nPUB b 1\r\nx\r\n", "PONG junk\nPUB a.* 0\r\n\r\n", "\r\nPUB a 0\r\n\r\n", " PUB a 0\r\n\r\n",
	"SUB a q 1\r\nUNSUB 1 x\r\nUNSUB 1\r\nPUB a 0\r\n\r\n", "SUB a\r\nPUB a 0\r\n\r\n", "SUB a\r1\r\n",
	"MSG a 1 0\r\n\r\n", "PUB a\x00b 0\r\n\r\n", "PUB a\rb 12\nx\r\n", "CONNECT {}\r\nPUB a 0\r\n\r\n",
	"PUB a 8193\r\n", "PUB a 8192\r\n" + strings.Repeat("x", testPayload) + "\r\n",
	"PUB " + strings.Repeat("a", MaxControlLine-2) + " 0\r\n\r\n",
	"PUB " + strings.Repeat("a", MaxControlLine-1) + " 0\r\n\r\n",
}

func describe(f *Frame) string {
	switch f.Op {
	case Pub, Msg:
		return fmt.Sprintf("message %q %q %q %q", f.Subject, f.Reply, f.Header, f.Payload)
	case Sub:
		return fmt.Sprintf("sub %q %q %q", f.Subject, f.Queue, f.SID)
	case Unsub:
		return fmt.Sprintf("unsub %q %d", f.SID, f.Max)
	}
	return fmt.Sprintf("op %d %q", f.Op, f.Args)
}

func readAll(source io.Reader) (frames []string, end error) {
	r := NewClientReader(source, testPayload)
	r.Headers = true
	for f := new(Frame); ; frames = append(frames, describe(f)) {
		if end = r.Read(f); end != nil {
			return frames, end
		}
	}
}

func FuzzFramesDoNotDependOnHowReadsSplitThem(f *testing.F) {
	for _, input := range clientInputs {
		f.Add([]byte(input), uint(len(input)/2))
	}
	f.Fuzz(func(t *testing.T, input []byte, at uint) {
		whole, wholeEnd := readAll(bytes.NewReader(input))
		at %= uint(len(input) + 1)
		for _, source := range []io.Reader{
			iotest.OneByteReader(bytes.NewReader(input)),
			io.MultiReader(bytes.NewReader(input[:at]), bytes.NewReader(input[at:])),
		} {
			split, splitEnd := readAll(source)
			if !slices.Equal(whole, split) || errors.Is(wholeEnd, io.EOF) != errors.Is(splitEnd, io.EOF) {
				t.Fatalf("whole: %v, %v\nsplit: %v, %v", whole, wholeEnd, split, splitEnd)
			}
		}
	})
}

// judgeByServer tells what messages nats-server finds in a client's bytes.
type judgeByServer struct {
	address  string
	observer *net.TCPConn
	heard    *Reader
}

func newJudgeByServer(t testing.TB) *judgeByServer {
	bus := testbus.Start(t, func(o *server.Options) { o.JetStream, o.NoSystemAccount, o.MaxPayload = false, true, testPayload })
	j := &judgeByServer{address: bus.Addr().String()}
	j.observer = j.connect(t, "SUB > 1\r\n")
	t.Cleanup(func() { _ = j.observer.Close() })
	j.heard = NewServerReader(j.observer)
	j.collect(t)
	return j
}

func (j *judgeByServer) connect(t testing.TB, text string) *net.TCPConn {
	conn, err := net.Dial("tcp", j.address)
	if err != nil {
		t.Fatal(err)
	}
	// The server may close the connection under the write.
	_, _ = io.WriteString(conn, `CONNECT {"verbose":false,"pedantic":false,"headers":true}`+"\r\n"+text)
	return conn.(*net.TCPConn)
}

func (j *judgeByServer) collect(t testing.TB) (messages []string) {
	_ = j.observer.SetDeadline(time.Now().Add(testbus.Patience)) // the read reports a closed socket
	_, _ = io.WriteString(j.observer, PongLine+PingLine)
	for f := new(Frame); f.Op != Pong; {
		if err := j.heard.Read(f); err != nil {
			t.Fatal(err)
		}
		if f.Op == Msg {
			messages = append(messages, describe(f))
		}
	}
	return messages
}

func (j *judgeByServer) messagesIn(t testing.TB, input []byte) []string {
	conn := j.connect(t, string(input))
	defer conn.Close()
	_ = errors.Join(conn.CloseWrite(), conn.SetLinger(0), conn.SetReadDeadline(time.Now().Add(testbus.Patience)))
	_, _ = io.Copy(io.Discard, conn) // ends, one way or another, once the server is done with the input
	return j.collect(t)
}

// isRouted reports whether the server hands a message to a subscriber on ">".
func isRouted(f *Frame) bool {
	reserved := func(name []byte) bool { return len(name) > 0 && (name[0] == '$' || name[0] == '_') }
	return !slices.Contains(strings.Split(string(f.Subject), "."), "") && !reserved(f.Subject) && !reserved(f.Reply)
}

// Two kinds of input are left out, as the sidecar never forwards them: a second
// CONNECT, and a CR inside a control line, which the server reads in two ways
// depending on how its own reads fall.
func comparablePart(input []byte) (part []byte, messages []string) {
	r := &Reader{MaxPayload: testPayload, Headers: true, buffer: input, end: len(input)}
	for f := new(Frame); ; {
		start := r.start
		line, _, _ := bytes.Cut(input[start:], []byte("\n"))
		complete, _ := r.Next(f)
		serverOnly := hasVerb(line, "info") || hasVerb(line, "+ok") || hasVerb(line, "-err")
		if serverOnly || hasVerb(line, "connect") || bytes.ContainsRune(bytes.TrimSuffix(line, []byte("\r")), '\r') ||
			complete && f.Op == Pub && (!isRouted(f) || bytes.Contains(f.Header, []byte("Nats-"))) {
			return input[:start], messages
		}
		if !complete {
			return input, messages
		}
		if f.Op == Pub {
			messages = append(messages, describe(f))
		}
	}
}

func FuzzTheServerFindsTheSameMessages(f *testing.F) {
	for _, input := range clientInputs {
		f.Add([]byte(input))
	}
	judge := newJudgeByServer(f)
	f.Fuzz(func(t *testing.T, input []byte) {
		input, ours := comparablePart(input)
		if theirs := judge.messagesIn(t, input); !slices.Equal(ours, theirs) {
			t.Fatalf("in %q\n  we find %v\nit finds %v", input, ours, theirs)
		}
	})
}

func FuzzWhatIsWrittenIsOneMessageToTheServer(f *testing.F) {
	f.Add([]byte("a.b"), []byte("r"), []byte("NATS/1.0 503\r\nA: b\r\nsluice-x: y\r\n\r\n"), []byte("\r\nPUB b 0\r\n\r\n"))
	f.Add([]byte("7"), []byte("0"), []byte(""), []byte(""))
	f.Add([]byte("a\u0085\u00a0"), []byte(""), []byte("NATS/1.0\r\n\r\n"), bytes.Repeat([]byte("x"), 1000))
	judge := newJudgeByServer(f)
	f.Fuzz(func(t *testing.T, name, reply, block, payload []byte) {
		var header Header
		want := Frame{Op: Pub, Subject: name, Reply: reply, Payload: payload}
		if !header.Parse(block) || HasControl(name) || HasControl(reply) || !isRouted(&want) || bytes.Contains(block, []byte("Nats-")) {
			t.Skip()
		}
		m := Message{Subject: name, Reply: reply, Status: header.Status, Own: Stamp{Label: "high", From: "lab"}.Append(nil), Lines: header.Lines, Payload: payload}
		if !FitsDefaultLine(m.LineLength()) || m.Size() > testPayload {
			t.Skip()
		}
		want.Header = m.AppendHeader(nil)
		if got := judge.messagesIn(t, AppendPub(nil, &m)); !slices.Equal(got, []string{describe(&want)}) {
			t.Fatalf("got %v, want %s", got, describe(&want))
		}
	})
}

func TestAStatedSizeReservesNoMemory(t *testing.T) {
	r := NewClientReader(strings.NewReader("PUB a 60000000\r\nonly this much"), 64<<20)
	if err := r.Read(new(Frame)); !errors.Is(err, io.EOF) || len(r.buffer) > smallBuffer {
		t.Fatalf("got %v and a buffer of %d bytes", err, len(r.buffer))
	}
}

func TestALargeMessageDoesNotKeepItsBuffer(t *testing.T) {
	const size = 4 << 20
	large := fmt.Sprintf("PUB a %d\r\n%s\r\n", size, make([]byte, size))
	pings := iotest.OneByteReader(strings.NewReader(strings.Repeat(PingLine, quietReads)))
	r, f := NewClientReader(io.MultiReader(strings.NewReader(large), pings), size), new(Frame)
	if err := r.Read(f); err != nil || len(f.Payload) != size {
		t.Fatalf("got %d bytes and %v", len(f.Payload), err)
	}
	for r.Read(f) == nil {
		continue
	}
	if len(r.buffer) > busyBuffer {
		t.Fatalf("the buffer still has %d bytes", len(r.buffer))
	}
}
