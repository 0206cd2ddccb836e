package packaging

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"runtime"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/sluice/sluice/test/packaging/internal/relay"
)

// hostAddress stands for a pod's own address: it misses what listens on 127.0.0.1 only.
const hostAddress = "127.0.0.2"

// unverifiedTLS is how the kubelet probes.
var unverifiedTLS = &tls.Config{InsecureSkipVerify: true}

// host is a network namespace with nothing but loopback, so every pod keeps its real ports.
type host struct {
	t     *testing.T
	calls chan func()
	// names is its /etc/hosts.
	names  string
	routes int
}

func newHost(t *testing.T) *host {
	t.Helper()
	if os.Geteuid() != 0 {
		leaveOut(t, "running a container's files needs root")
	}
	h, entered, ended := &host{t: t, calls: make(chan func())}, make(chan error), make(chan struct{})
	t.Cleanup(func() { close(ended) })
	go func() {
		runtime.LockOSThread() // for good, so that the thread ends with the namespace
		for entered <- enterNewNetwork(); ; {
			select {
			case call := <-h.calls:
				call()
			case <-ended:
				return
			}
		}
	}()
	if err := <-entered; err != nil {
		leaveOut(t, "no network namespace: "+err.Error())
	}
	return h
}

func enterNewNetwork() error {
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		return err
	}
	socket := must(unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0))
	defer unix.Close(socket)
	loopback := must(unix.NewIfreq("lo"))
	loopback.SetUint16(unix.IFF_UP)
	return unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, loopback)
}

// inside makes a call in the namespace, where its sockets and processes then stay.
func (h *host) inside(call func() error) error {
	done := make(chan error, 1)
	select {
	case h.calls <- func() { done <- call() }:
		return <-done
	case <-h.t.Context().Done():
		return net.ErrClosed
	}
}

// Dial takes addresses, not names.
func (h *host) Dial(network, address string) (conn net.Conn, err error) {
	err = h.inside(func() (err error) {
		conn, err = net.Dial(network, address)
		return err
	})
	return conn, err
}

func (h *host) dialPort(port int) (net.Conn, error) {
	return h.Dial("tcp", net.JoinHostPort(hostAddress, strconv.Itoa(port)))
}

// route lets the containers that start later reach a port of another host by name.
func (h *host) route(name string, port int, target *host) {
	h.routes++
	address := fmt.Sprintf("127.0.1.%d", h.routes)
	h.names += address + " " + name + "\n"
	check(h.inside(func() error {
		listener, err := net.Listen("tcp", net.JoinHostPort(address, strconv.Itoa(port)))
		if err == nil {
			h.forward(listener, target, port)
		}
		return err
	}))
}

// forward joins each connection to a port of target, until the test ends.
func (h *host) forward(listener net.Listener, target *host, port int) {
	relay.Serve(h.t, listener, func() (net.Conn, error) { return target.dialPort(port) }, nil)
}

// get returns the status and body of a URL whose host is this one. The status is 0 if nothing answers.
func (h *host) get(scheme string, port int, path string) (int, string) {
	transport := &http.Transport{
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return h.dialPort(port) },
		TLSClientConfig:   unverifiedTLS,
		DisableKeepAlives: true,
	}
	response, err := (&http.Client{Transport: transport, Timeout: patience}).Get(scheme + "://pod" + path)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	return response.StatusCode, string(must(io.ReadAll(response.Body)))
}
