package futures_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/doortest"
	"github.com/sluice/sluice/sidecar/internal/futures"
)

const system = `
services:
  lab:   {clearance: high, holds: high}
  kiosk: {clearance: low}
`

// client is a service with one connection.
type client struct {
	*doortest.Sidecar
	*futures.Conn
	futures *futures.Futures
}

func (c *client) CallRoute() (door.Bus, string) { return c.Sidecar, "instance.1" }
func (*client) IsClosed() bool                  { return false }

func newClient(t *testing.T, service string, shared *store.Store) *client {
	c := &client{Sidecar: doortest.New(t, system, service, func(options *door.Options) {
		if shared != nil {
			options.OpenTicket = shared.Open
		}
	})}
	c.futures = futures.New(t.Context(), futures.Options{
		Store: shared, Doors: c.Shared, Reporter: c.Reporter, MaxWaiting: 1,
		Listener: func([]byte) *futures.Conn { return c.Conn },
	})
	c.Conn = c.futures.Attach(c)
	return c
}

func (c *client) get(t *testing.T, id string) (answer string) {
	t.Helper()
	c.Get(c.Doors, doortest.Message("$SLUICE.GET."+id, "_INBOX.2", ""))
	testbus.Eventually(t, "the get is answered", func() bool {
		answer += c.Wrote()
		return strings.Contains(answer, "MSG")
	})
	return answer
}

func TestACallIsSentBeforeAwaitCallsReturnsAndItsValueIsGuarded(t *testing.T) {
	keys, err := store.ParseKeys([]byte(store.GenerateKey()))
	if err != nil {
		t.Fatal(err)
	}
	shared := store.New(testbus.Connect(t, testbus.Start(t).ClientURL()), keys, store.Options{})
	t.Cleanup(shared.Close)
	kiosk, lab := newClient(t, "kiosk", shared), newClient(t, "lab", shared)

	kiosk.Call(kiosk.Doors, doortest.Message("$SLUICE.CALL.detect", "_INBOX.1", "sample"))
	kiosk.AwaitCalls()
	words := strings.Fields(kiosk.Expect("+OK\r\nHPUB detect _SLUICE.F.kiosk.", "sample\r\nMSG _INBOX.1 1 26"))
	name, id := words[3], words[len(words)-1]
	lab.ToBus.Reply(lab, lab.futures, doortest.Message(name, "", "positive"))
	if wrote := lab.Wrote(); wrote != "+OK\r\n" {
		t.Fatalf("the lab did not take the ticket, and wrote %q", wrote)
	}
	if answer := lab.get(t, id); !strings.Contains(answer, "positive") {
		t.Errorf("the lab got %q", answer)
	}
	if answer := kiosk.get(t, id); !strings.Contains(answer, "Code: 403") || strings.Contains(answer, "positive") {
		t.Errorf("the kiosk got %q", answer)
	}
}

func TestWithoutAStoreACallFailsAndAReplyIsLeftToTheCaller(t *testing.T) {
	lab := newClient(t, "lab", nil)
	lab.Call(lab.Doors, doortest.Message("$SLUICE.CALL.detect", "_INBOX.1", ""))
	lab.Expect("--key-file", "Code: 503")
	const name = "_SLUICE.F.kiosk.rAAAAAAAAAAAAAAAA~~detect.ticket"
	lab.ToBus.Reply(lab, lab.futures, doortest.Message(name, "", "positive"))
	lab.Expect("HPUB "+name, "positive")
}
