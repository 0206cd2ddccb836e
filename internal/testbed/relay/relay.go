// Package relay passes TCP connections on, for a test that overhears or disturbs them.
//
// It imports only the standard library, so that the module test/packaging can reach it by a symbolic link.
package relay

import (
	"net"
	"strings"
	"sync"
	"testing"
)

// Tap is called for each direction of each connection, and returns the function that is given each read. A
// nil Tap hears nothing.
type Tap func(fromTarget bool) func(data []byte)

// Relay joins each connection that it accepts to a new one to its target.
type Relay struct {
	listener net.Listener
	tap      Tap
	running  sync.WaitGroup
	// frozen is locked to hold all traffic back.
	frozen sync.RWMutex

	mu sync.Mutex
	// swallowed has each open socket, and says whether what it brings is lost.
	swallowed map[net.Conn]bool
}

// Start relays from a loopback port to target, an address or a nats:// URL, until the test ends.
func Start(t testing.TB, target string, tap Tap) *Relay {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return Serve(t, listener, func() (net.Conn, error) { return net.Dial("tcp", strings.TrimPrefix(target, "nats://")) }, tap)
}

// Serve is Start for a listener, which it closes, and a way to dial the target.
func Serve(t testing.TB, listener net.Listener, dial func() (net.Conn, error), tap Tap) *Relay {
	r := &Relay{listener: listener, tap: tap, swallowed: map[net.Conn]bool{}}
	t.Cleanup(r.Cut)
	t.Cleanup(func() { _ = listener.Close() })
	r.running.Go(func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			r.running.Go(func() { r.join(near, dial) })
		}
	})
	return r
}

// Address returns the host and port that lead to the target.
func (r *Relay) Address() string { return r.listener.Addr().String() }

// URL is Address for a NATS client.
func (r *Relay) URL() string { return "nats://" + r.Address() }

func (r *Relay) join(near net.Conn, dial func() (net.Conn, error)) {
	defer near.Close()
	far, err := dial()
	if err != nil {
		return // The client finds its connection closed.
	}
	defer far.Close()
	r.mu.Lock()
	r.swallowed[near], r.swallowed[far] = false, false
	r.mu.Unlock()
	var both sync.WaitGroup
	both.Go(func() { r.carry(near, far, false) })
	both.Go(func() { r.carry(far, near, true) })
	both.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.swallowed, near)
	delete(r.swallowed, far)
}

func (r *Relay) carry(from, to net.Conn, fromTarget bool) {
	overhear := func([]byte) {}
	if r.tap != nil {
		overhear = r.tap(fromTarget)
	}
	for buffer := make([]byte, 32<<10); ; {
		n, err := from.Read(buffer)
		overhear(buffer[:n])
		r.frozen.RLock()
		r.mu.Lock()
		swallowed := r.swallowed[from]
		r.mu.Unlock()
		r.frozen.RUnlock()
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

// Freeze holds back what old and new connections carry, until thaw delivers it.
func (r *Relay) Freeze() (thaw func()) {
	r.frozen.Lock()
	return sync.OnceFunc(r.frozen.Unlock)
}

// Swallow makes the open connections silently drop all data from now on.
func (r *Relay) Swallow() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for socket := range r.swallowed {
		r.swallowed[socket] = true
	}
}

// Cut resets the open connections.
func (r *Relay) Cut() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for socket := range r.swallowed {
		_ = socket.(*net.TCPConn).SetLinger(0) // either may find it closed already
		_ = socket.Close()
	}
}

// Drain accepts no more connections, and waits until both ends have closed each open one.
func (r *Relay) Drain() {
	_ = r.listener.Close() // it may be closed already
	r.running.Wait()
}
