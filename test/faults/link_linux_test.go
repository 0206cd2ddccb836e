package faults

import (
	"net"
	"sync"
	"testing"
)

// link is the network of one sidecar or route: a loopback relay to each of some addresses.
type link struct {
	addresses    []string
	eavesdropper *eavesdropper
	// frozen is locked to hold all traffic back.
	frozen sync.RWMutex

	mu      sync.Mutex
	sockets map[net.Conn]*fate
}

// fate is what the link does to one connection.
type fate struct{ swallowed bool }

func newLink(t *testing.T, eavesdropper *eavesdropper, to ...string) *link {
	l := &link{eavesdropper: eavesdropper, sockets: map[net.Conn]*fate{}}
	t.Cleanup(l.cut)
	for _, address := range to {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		l.addresses = append(l.addresses, listener.Addr().String())
		go func() {
			for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
				go l.relay(near, address)
			}
		}()
	}
	return l
}

// deadEnd returns an address that closes every connection.
func deadEnd(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_ = conn.Close()
		}
	}()
	return listener.Addr().String()
}

func (l *link) relay(near net.Conn, address string) {
	defer near.Close()
	far, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer far.Close()
	its := new(fate)
	l.mu.Lock()
	l.sockets[near], l.sockets[far] = its, its
	l.mu.Unlock()
	var both sync.WaitGroup
	both.Go(func() { l.carry(near, far, its) })
	both.Go(func() { l.carry(far, near, its) })
	both.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.sockets, near)
	delete(l.sockets, far)
}

func (l *link) carry(from, to net.Conn, its *fate) {
	for buffer, overhear := make([]byte, 32<<10), l.eavesdropper.listen(); ; {
		n, err := from.Read(buffer)
		overhear(buffer[:n])
		l.frozen.RLock()
		l.mu.Lock()
		swallowed := its.swallowed
		l.mu.Unlock()
		l.frozen.RUnlock()
		if !swallowed {
			_, _ = to.Write(buffer[:n]) // the other direction finds that it is closed
			if err != nil {
				_ = to.(*net.TCPConn).CloseWrite()
			}
		}
		if err != nil {
			return
		}
	}
}

// freeze holds back what old and new connections carry, until thaw delivers it.
func (l *link) freeze() (thaw func()) {
	l.frozen.Lock()
	return sync.OnceFunc(l.frozen.Unlock)
}

// swallow makes the open connections lose everything, for good and without a word.
func (l *link) swallow() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, its := range l.sockets {
		its.swallowed = true
	}
}

// cut resets the open connections.
func (l *link) cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for socket := range l.sockets {
		_ = socket.(*net.TCPConn).SetLinger(0) // either may find it closed already
		_ = socket.Close()
	}
}
