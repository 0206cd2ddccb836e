package testbus

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
)

// Configured is a server that runs from a configuration file, as an operator's does.
type Configured struct {
	*server.Server
	t    testing.TB
	dir  string
	port int
}

// StartConf runs a server on a free port until the test ends. STORE in conf stands
// for a folder of its own, as in "jetstream {store_dir: STORE}".
func StartConf(t testing.TB, conf string) *Configured {
	t.Helper()
	c := &Configured{t: t, dir: t.TempDir(), port: FreePort(t)}
	options := c.options(conf)
	c.Server = Start(t, func(o *server.Options) { *o = *options })
	return c
}

// Reconfigure reloads the server with another configuration.
func (c *Configured) Reconfigure(conf string) {
	c.t.Helper()
	if err := c.ReloadOptions(c.options(conf)); err != nil {
		c.t.Fatal(err)
	}
}

func (c *Configured) options(conf string) *server.Options {
	c.t.Helper()
	file := filepath.Join(c.dir, "server.conf")
	conf = fmt.Sprintf("listen: \"127.0.0.1:%d\"\n%s\n", c.port, strings.ReplaceAll(conf, "STORE", strconv.Quote(c.dir)))
	if err := os.WriteFile(file, []byte(conf), 0o600); err != nil {
		c.t.Fatal(err)
	}
	options, err := server.ProcessConfigFile(file)
	if err != nil {
		c.t.Fatal(err)
	}
	options.NoLog, options.NoSigs = true, true
	return options
}
