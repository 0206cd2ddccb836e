//go:build !linux || race

package tcpconn

import "net"

// Conn is a plain TCP connection: on other systems, and under the race detector, which
// learns from the standard library's reads and writes what happened before what.
type Conn struct{ *net.TCPConn }

// New takes over tcp.
func New(tcp *net.TCPConn) *Conn { return &Conn{tcp} }
