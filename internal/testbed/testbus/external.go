package testbus

import (
	"bufio"
	"os"
	"os/exec"
	"regexp"
	"testing"
	"time"
)

// ServerVariable names a nats-server binary to test against in place of the linked one.
const ServerVariable = "SLUICE_TEST_NATS_SERVER"

// IsExternal reports whether [URL] runs the binary that ServerVariable names.
func IsExternal() bool { return os.Getenv(ServerVariable) != "" }

var listening = regexp.MustCompile(`Listening for client connections on (\S+)`)

// URL runs a server with JetStream and default settings until the test ends.
func URL(t testing.TB) string {
	t.Helper()
	if !IsExternal() {
		return Start(t).ClientURL()
	}
	server := exec.Command(os.Getenv(ServerVariable), "-a", "127.0.0.1", "-p", "-1", "-js", "-sd", t.TempDir())
	log, err := server.StderrPipe()
	if err == nil {
		err = server.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = server.Process.Kill()
		_ = server.Wait() // reports the kill
	})
	address := make(chan string, 1)
	go func() {
		for lines := bufio.NewScanner(log); lines.Scan(); {
			if found := listening.FindStringSubmatch(lines.Text()); found != nil {
				address <- found[1]
			}
		}
	}()
	select {
	case found := <-address:
		return "nats://" + found
	case <-time.After(Patience):
		t.Fatal("the NATS server did not start")
		return ""
	}
}
