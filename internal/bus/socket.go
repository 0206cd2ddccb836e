package bus

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
)

// socket wraps a connection that is already logged in, and makes it look to nats.go like a new one that needs
// no credentials. It also turns each -ERR on which nats.go would close for good into a read error, on which
// it reconnects.
type socket struct {
	*Conn
	heard func(*Conn, error) (goOn bool)
	reads atomic.Uint64

	// loggedIn is set once nats.go has sent its own CONNECT and PING, which go nowhere.
	loggedIn bool
	input    *bufio.Reader
	// line is the part of the current protocol line that nats.go has not read yet, and body is how many bytes
	// of a message follow it.
	line []byte
	body int
}

func newSocket(conn *Conn, heard func(*Conn, error) bool) *socket {
	info, _ := json.Marshal(conn.Info.Public) // plain fields cannot fail
	return &socket{Conn: conn, heard: heard, input: bufio.NewReaderSize(conn.Conn, 32<<10), line: fmt.Appendf(nil, "INFO %s\r\n", info)}
}

func (s *socket) Write(p []byte) (int, error) {
	if s.loggedIn {
		return s.Conn.Write(p)
	}
	if s.loggedIn = bytes.HasSuffix(p, []byte("PING\r\n")); s.loggedIn {
		s.line = []byte("PONG\r\n")
	}
	return len(p), nil
}

// Close closes the TCP socket directly, since a TLS shutdown could hang on a frozen server.
func (s *socket) Close() error { return s.socket.Close() }

func (s *socket) Read(p []byte) (n int, err error) {
	if len(s.line) == 0 && s.body == 0 {
		if err := s.nextLine(); err != nil {
			return 0, err
		}
	}
	s.reads.Add(1)
	n = copy(p, s.line)
	s.line = s.line[n:]
	if len(s.line) == 0 && s.body > 0 && (n == 0 || s.input.Buffered() > 0) {
		var more int
		more, err = s.input.Read(p[n:min(len(p), n+s.body)])
		n, s.body = n+more, s.body-more
	}
	return n, err
}

func (s *socket) nextLine() error {
	line, err := readLine(s.input)
	if err != nil {
		return err
	}
	if s.body, err = bodySize(line); err != nil {
		return err
	}
	switch verb, args, _ := bytes.Cut(bytes.TrimSpace(line), []byte(" ")); string(verb) {
	case "INFO":
		var info Public
		if json.Unmarshal(args, &info) == nil && info.LameDuck {
			s.Avoid()
		}
	case "-ERR":
		if err := ServerError(string(args)); !s.heard(s.Conn, err) {
			return err
		}
	}
	s.line = line
	return nil
}

// bodySize returns how many bytes follow a line of the server's before the next line.
func bodySize(line []byte) (int, error) {
	if !bytes.HasPrefix(line, []byte("MSG ")) && !bytes.HasPrefix(line, []byte("HMSG ")) {
		return 0, nil
	}
	line = bytes.TrimSpace(line)
	size, err := strconv.ParseUint(string(line[bytes.LastIndexByte(line, ' ')+1:]), 10, 30)
	if err != nil {
		return 0, errors.New("the server sent a message without a size")
	}
	return int(size) + len("\r\n"), nil
}
