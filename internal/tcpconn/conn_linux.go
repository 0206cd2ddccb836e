//go:build !race

package tcpconn

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

const (
	// A connection is busy once this many reads in a row have found data.
	busyReads = 2
	// shortWrite is the most that is written without telling the runtime.
	shortWrite = 16 << 10
)

// Conn is a [net.TCPConn] with its own Read and Write.
type Conn struct {
	*net.TCPConn
	raw              syscall.RawConn
	reading, writing call
	readsInARow      int
}

// call is a read or write in progress. It is kept here so that none allocates.
type call struct {
	sync.Mutex
	try    func(fd uintptr) (done bool)
	buffer []byte
	n      uintptr
	errno  syscall.Errno
}

// New takes over tcp.
func New(tcp *net.TCPConn) *Conn {
	c := &Conn{TCPConn: tcp}
	c.raw, _ = tcp.SyscallConn() // fails only for a TCPConn that never was a connection
	c.reading.try, c.writing.try = c.tryRead, c.tryWrite
	return c
}

func (c *Conn) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return c.TCPConn.Read(p)
	}
	r := &c.reading
	r.Lock()
	defer r.Unlock()
	r.buffer = p
	err := c.raw.Read(r.try)
	r.buffer = nil
	switch {
	case err != nil:
		return 0, err
	case r.errno != 0:
		return 0, c.failure("read", r.errno)
	case r.n == 0:
		return 0, io.EOF
	}
	return int(r.n), nil
}

func (c *Conn) tryRead(fd uintptr) bool {
	r := &c.reading
	for r.errno = syscall.EINTR; r.errno == syscall.EINTR; {
		if c.readsInARow < busyReads {
			r.n, _, r.errno = syscall.RawSyscall(syscall.SYS_READ, fd, uintptr(unsafe.Pointer(&r.buffer[0])), uintptr(len(r.buffer)))
		} else {
			r.n, _, r.errno = syscall.Syscall(syscall.SYS_READ, fd, uintptr(unsafe.Pointer(&r.buffer[0])), uintptr(len(r.buffer)))
		}
	}
	if r.errno == syscall.EAGAIN {
		c.readsInARow = 0
		return false
	}
	c.readsInARow = min(c.readsInARow+1, busyReads)
	return true
}

func (c *Conn) Write(p []byte) (int, error) {
	w := &c.writing
	w.Lock()
	defer w.Unlock()
	if len(p) == 0 || len(p) > shortWrite {
		return c.TCPConn.Write(p)
	}
	w.buffer = p
	err := c.raw.Write(w.try)
	w.buffer = nil
	switch {
	case err != nil:
		return 0, err
	case w.errno == syscall.EAGAIN, w.errno == syscall.EINTR:
		return c.TCPConn.Write(p)
	case w.errno != 0:
		return 0, c.failure("write", w.errno)
	case int(w.n) == len(p):
		return len(p), nil
	}
	rest, err := c.TCPConn.Write(p[w.n:])
	return int(w.n) + rest, err
}

// tryWrite never waits: what is left over goes the ordinary way.
func (c *Conn) tryWrite(fd uintptr) bool {
	w := &c.writing
	w.n, _, w.errno = syscall.RawSyscall(syscall.SYS_WRITE, fd, uintptr(unsafe.Pointer(&w.buffer[0])), uintptr(len(w.buffer)))
	return true
}

// failure is the error that package net would give.
func (c *Conn) failure(operation string, errno syscall.Errno) error {
	return &net.OpError{Op: operation, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: os.NewSyscallError(operation, errno)}
}
