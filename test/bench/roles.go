package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// roleVariable is the environment variable that makes this binary run as a server, a leaf node or a relay. Its value is
// the role, a space and the role's argument.
const roleVariable = "SLUICE_BENCH_ROLE"

// playRole runs the role that roleVariable names until standard input closes, and then reports true. If the process has
// no role, it reports false at once.
func playRole() bool {
	role, argument, _ := strings.Cut(os.Getenv(roleVariable), " ")
	play := map[string]func(string) error{"server": serveBus, "leaf": serveLeaf, "relay": serveRelay}[role]
	if play == nil {
		return false
	}
	if err := play(argument); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
	_, _ = io.Copy(io.Discard, os.Stdin) // either way the parent is gone
	return true
}

func startServer(options *server.Options) (*server.Server, error) {
	options.Host, options.Port, options.NoLog, options.NoSigs = "127.0.0.1", server.RANDOM_PORT, true, true
	s, err := server.NewServer(options)
	if err != nil {
		return nil, err
	}
	if s.Start(); !s.ReadyForConnections(time.Minute) {
		return nil, errors.New("the server did not start")
	}
	return s, nil
}

func serveBus(storeDir string) error {
	options := &server.Options{JetStream: true, StoreDir: storeDir, LeafNode: server.LeafNodeOpts{Host: "127.0.0.1", Port: server.RANDOM_PORT}}
	s, err := startServer(options)
	if err == nil {
		fmt.Printf("leaves=nats://127.0.0.1:%d url=%s\n", options.LeafNode.Port, s.ClientURL())
	}
	return err
}

func serveLeaf(hub string) error {
	remote, err := url.Parse(hub)
	if err != nil {
		return err
	}
	// By default a leaf link starts to compress once load has raised its round-trip time, which halves its speed in
	// this benchmark.
	link := &server.RemoteLeafOpts{URLs: []*url.URL{remote}, Compression: server.CompressionOpts{Mode: server.CompressionOff}}
	s, err := startServer(&server.Options{LeafNode: server.LeafNodeOpts{Remotes: []*server.RemoteLeafOpts{link}}})
	if err == nil {
		fmt.Printf("url=%s\n", s.ClientURL())
	}
	return err
}

func serveRelay(upstream string) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			bus, err := net.Dial("tcp", strings.TrimPrefix(upstream, "nats://"))
			if err != nil {
				_ = client.Close() // which the benchmark reports
				continue
			}
			go relay(bus, client)
			go relay(client, bus)
		}
	}()
	fmt.Printf("url=nats://%s\n", listener.Addr())
	return nil
}

// relay copies through a buffer as large as a sidecar's. The wrappers keep
// io.CopyBuffer from splicing in the kernel, which nothing that reads messages could do.
func relay(to, from net.Conn) {
	defer to.Close()
	_, _ = io.CopyBuffer(struct{ io.Writer }{to}, struct{ io.Reader }{from}, make([]byte, 256<<10)) // ends with the connection
}
