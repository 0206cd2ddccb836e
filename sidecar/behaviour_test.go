package sidecar_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

// ways are the set-ups in which allowed traffic must behave alike. Each names two services.
var ways = map[string]struct{ yaml, a, b string }{
	"direct":        {"services: {}", "", ""},
	"low sidecars":  {"services: {a: {clearance: low}, b: {clearance: low}}", "a", "b"},
	"one sidecar":   {"services: {a: {clearance: low}}", "a", "a"},
	"only a has":    {"services: {a: {clearance: low}}", "a", ""},
	"only b has":    {"services: {b: {clearance: low}}", "", "b"},
	"high sidecars": {"services: {a: {clearance: high, holds: high}, b: {clearance: high}}\nsubjects: {'>': {level: high, returns: high}}", "a", "b"},
}

// pair opens connections for the two services of one way.
type pair struct {
	*bed
	a, b string
}

var behaviours = map[string]func(*testing.T, pair){
	"publish and wildcards": func(t *testing.T, p pair) {
		sender, receiver := p.connect(p.a), p.connect(p.b)
		literal, star, all := receiver.listen("x.y"), receiver.listen("x.*"), receiver.listen("x.>")
		sender.send("x.y.z", "deep")
		sender.send("x.z", "")
		sender.send("x.y", "one\r\nPUB x.y 1\r\n")
		equal(t, "subject", all.expect("deep").Subject, "x.y.z")
		all.expect("", "one\r\nPUB x.y 1\r\n")
		star.expect("", "one\r\nPUB x.y 1\r\n")
		if m := literal.expect("one\r\nPUB x.y 1\r\n"); m.Reply != "" || p.b != "" && m.Header != nil {
			t.Fatalf("got reply %q and headers %v", m.Reply, m.Header)
		}
	},
	"order and size": func(t *testing.T, p pair) {
		sender := p.connect(p.a)
		sub, err := p.connect(p.b).subscribeSync("x")
		must(t, err)
		body := func(i int) string { return strconv.Itoa(i) + strings.Repeat(".", i*i%7001*(1+100*(i%500/499))) }
		for i := range 2000 {
			must(t, sender.Publish("x", []byte(body(i))))
		}
		for i := range 2000 {
			m, err := sub.NextMsg(testbus.Patience)
			must(t, err)
			equal(t, "body", string(m.Data) == body(i), true)
		}
	},
	"headers": func(t *testing.T, p pair) {
		in := p.connect(p.b).listen("x")
		sent := message("x", "body", "Twice", "1", "Twice", "2", "lower-case", "a: b", "Nats-Msg-Id", "7", "Empty", "")
		must(t, p.connect(p.a).PublishMsg(sent))
		got := in.expect("body").Header
		if p.b == "" {
			got.Del("Sluice-Stamp")
		}
		if !reflect.DeepEqual(got, sent.Header) {
			t.Fatalf("got %v, want %v", got, sent.Header)
		}
	},
	"queue groups": func(t *testing.T, p pair) {
		shared := make(chan *nats.Msg, 200)
		for range 3 {
			member := p.connect(p.b)
			_, err := member.ChanQueueSubscribe("x", "workers", shared)
			must(t, err)
			member.flush()
		}
		sender, seen := p.connect(p.a), map[string]bool{}
		for i := range 100 {
			sender.send("x", strconv.Itoa(i))
			seen[string(receive(t, shared).Data)] = true
		}
		equal(t, "distinct messages", len(seen), 100)
	},
	"a queue member's limit loses nothing": func(t *testing.T, p pair) {
		shared, limited, sender := make(chan *nats.Msg, 200), p.connect(p.b), p.connect(p.a)
		sub, err := limited.ChanQueueSubscribe("x", "workers", shared)
		must(t, errors.Join(err, sub.AutoUnsubscribe(1)))
		other := p.connect(p.b)
		_, err = other.ChanQueueSubscribe("x", "workers", shared)
		must(t, errors.Join(err, limited.Flush(), other.Flush()))
		for i := range 100 {
			must(t, sender.Publish("x", []byte(strconv.Itoa(i))))
		}
		for range 100 {
			receive(t, shared)
		}
	},
	"request, new and old style and custom inbox": func(t *testing.T, p pair) {
		p.connect(p.b).answer("echo.*", "answer", "Reply-Header", "kept")
		for _, option := range []nats.Option{nats.Name("new"), nats.UseOldRequestStyle(), nats.CustomInboxPrefix("mine.box")} {
			caller := p.connect(p.a, option)
			for i := range 3 {
				reply, err := caller.Request(fmt.Sprintf("echo.a/b~%%%d", i), nil, testbus.Patience)
				must(t, err)
				equal(t, "reply", string(reply.Data)+reply.Header.Get("Reply-Header"), "answerkept")
			}
		}
	},
	"many replies to a named inbox": func(t *testing.T, p pair) {
		caller, callee := p.connect(p.a), p.connect(p.b)
		requests, replies := callee.listen("x"), caller.listen("results.*")
		must(t, caller.PublishRequest("x", "results.7", nil))
		reply := requests.next().Reply
		for _, body := range []string{"1", "2", "3"} {
			callee.send(reply, body)
		}
		equal(t, "subject", replies.expect("1", "2", "3").Subject, "results.7")
	},
	"an inbox on another connection": func(t *testing.T, p pair) {
		p.connect(p.b).answer("x", "answer")
		replies := p.connect(p.a).listen(nats.NewInbox())
		must(t, p.connect(p.a).PublishRequest("x", replies.subject, nil))
		replies.expect("answer")
	},
	"a router hands the reply subject on": func(t *testing.T, p pair) {
		router, worker := p.connect(p.b), p.connect(p.a)
		requests, jobs := router.listen("front"), worker.listen("job")
		worker.answer("work", "by reply subject")
		replies := p.connect(p.a).ask("front", "")
		reply := requests.next().Reply
		must(t, router.PublishRequest("work", reply, nil))
		replies.expect("by reply subject")
		if p.a == "" && p.b != "" {
			return // the router's view of an ordinary inbox needs a sidecar to publish to
		}
		router.send("job", reply)
		worker.send(string(jobs.next().Data), "by payload")
		replies.expect("by payload")
	},
	"a reply that is a request": func(_ *testing.T, p pair) {
		caller, callee := p.connect(p.a), p.connect(p.b)
		requests := callee.listen("x")
		replies := caller.ask("x", "")
		thanks := callee.ask(requests.next().Reply, "answer")
		caller.send(replies.expect("answer").Reply, "thanks")
		thanks.expect("thanks")
	},
	"no responders": func(t *testing.T, p pair) {
		for _, option := range []nats.Option{nats.Name("new"), nats.UseOldRequestStyle()} {
			if _, err := p.connect(p.a, option).Request("nobody", nil, testbus.Patience); !errors.Is(err, nats.ErrNoResponders) {
				t.Fatalf("got %v", err)
			}
		}
	},
	"no echo": func(_ *testing.T, p pair) {
		quiet := p.connect(p.a, nats.NoEcho())
		in := quiet.listen("x")
		quiet.send("x", "own")
		p.connect(p.b).send("x", "other")
		in.expect("other")
	},
	"drain delivers what is under way": func(t *testing.T, p pair) {
		closed, sender := make(chan bool, 1), p.connect(p.a)
		receiver := p.connect(p.b, nats.ClosedHandler(func(*nats.Conn) { closed <- true }))
		var count atomic.Int64
		_, err := receiver.Subscribe("x", func(*nats.Msg) { count.Add(1) })
		must(t, errors.Join(err, receiver.Flush()))
		for range 5000 {
			must(t, sender.Publish("x", make([]byte, 500)))
		}
		sender.flush()
		must(t, receiver.Drain())
		receive(t, closed)
		equal(t, "messages handled", count.Load(), 5000)
	},
	"publish, then close at once": func(t *testing.T, p pair) {
		in, sender := p.connect(p.b).listen("x"), p.connect(p.a)
		for range 500 {
			must(t, sender.Publish("x", make([]byte, 2000)))
		}
		sender.Close()
		for range 500 {
			in.next()
		}
	},
	"a reply outlasts the caller's reconnect": func(t *testing.T, p pair) {
		back := make(chan bool, 1)
		caller, callee := p.connect(p.a, nats.ReconnectHandler(func(*nats.Conn) { back <- true })), p.connect(p.b)
		requests := callee.listen("x")
		replies := caller.ask("x", "")
		reply := requests.next().Reply
		must(t, caller.ForceReconnect())
		receive(t, back)
		caller.flush()
		callee.send(reply, "answer")
		replies.expect("answer")
	},
	"micro": func(t *testing.T, p pair) {
		callee, caller := p.connect(p.b), p.connect(p.a)
		service, err := micro.AddService(callee.Conn, micro.Config{Name: "calc", Version: "1.0.0", Endpoint: &micro.EndpointConfig{
			Subject: "calc.fail", Handler: micro.HandlerFunc(func(r micro.Request) { _ = r.Error("422", "no such sum", nil) }),
		}})
		must(t, errors.Join(err, callee.Flush()))
		equal(t, "error code", caller.ask("calc.fail", "").next().Header.Get(micro.ErrorCodeHeader), "422")
		var info micro.Info
		must(t, json.Unmarshal(caller.ask("$SRV.INFO.calc", "").next().Data, &info))
		equal(t, "id", info.ID, service.Info().ID)
	},
}

func (c *client) subscribeSync(subject string) (*nats.Subscription, error) {
	sub, err := c.SubscribeSync(subject)
	return sub, errors.Join(err, c.Flush())
}

func TestClientBehaviours(t *testing.T) {
	t.Parallel()
	for wayName, way := range ways {
		for name, behaviour := range behaviours {
			t.Run(wayName+"/"+name, func(t *testing.T) {
				t.Parallel()
				behaviour(t, pair{newBed(t, way.yaml), way.a, way.b})
			})
		}
	}
}

// The server is the judge: each transcript must get the same answer from both.
func TestProtocolMatchesTheServer(t *testing.T) {
	t.Parallel()
	const quiet, noHeaders = plainConnect, `CONNECT {"verbose":false}` + "\r\n"
	header := "NATS/1.0 200 Fine\r\nA:1\r\nb:  2 \r\n\r\n"
	transcripts := map[string]struct{ send, want string }{
		"verbose by default":       {"CONNECT {}\r\nSUB x 1\r\nUNSUB 1\r\nPUB y 0\r\n\r\n", "+OK\r\n+OK\r\n+OK\r\n+OK\r\n"},
		"no CONNECT":               {"PUB y 1\r\nz\r\n", "+OK\r\n"},
		"case, tabs and bare LF":   {quiet + "sub\tx  7\npUb x\t 2 \nhi\r\n", "MSG x 7 2\r\nhi\r\n"},
		"headers byte for byte":    {quiet + "SUB x s\r\n" + hpub("x", header, "hi"), "HMSG x s 34 36\r\n" + header + "hi\r\n"},
		"auto-unsubscribe":         {quiet + "SUB x 1\r\nUNSUB 1 2\r\n" + strings.Repeat("PUB x 1\r\na\r\n", 5), strings.Repeat("MSG x 1 1\r\na\r\n", 2)},
		"duplicate sid":            {quiet + "SUB x 1\r\nSUB y 1\r\nPUB y 1\r\nb\r\nPUB x 1\r\na\r\n", "MSG x 1 1\r\na\r\n"},
		"sid used again":           {quiet + "SUB x 1\r\nUNSUB 1\r\nSUB y 1\r\nPUB x 1\r\na\r\nPUB y 1\r\nb\r\n", "MSG y 1 1\r\nb\r\n"},
		"unknown sid":              {quiet + "UNSUB 9\r\n", ""},
		"invalid subscription":     {quiet + "SUB x..y 1\r\n", "-ERR 'Invalid Subject'\r\n"},
		"pedantic wildcard":        {noHeaders + "PUB x.* 0\r\n\r\n", "-ERR 'Invalid Publish Subject'\r\n"},
		"unknown operation":        {quiet + "HELLO\r\n", "-ERR 'Unknown Protocol Operation'\r\n<closed>"},
		"empty line":               {quiet + "\r\n", "-ERR 'Unknown Protocol Operation'\r\n<closed>"},
		"a server's operation":     {quiet + "MSG x 1 0\r\n\r\n", "-ERR 'Unknown Protocol Operation'\r\n<closed>"},
		"payload longer than said": {quiet + "PUB x 1\r\nab\r\n", "-ERR 'Unknown Protocol Operation'\r\n<closed>"},
		"payload ends in bare LF":  {quiet + "PUB x 1\r\na\n", "-ERR 'Unknown Protocol Operation'\r\n<closed>"},
		"too large":                {quiet + "PUB x 2000000\r\n", "-ERR 'Maximum Payload Violation'\r\n<closed>"},
		"long line":                {quiet + "PUB " + strings.Repeat("x", 5000) + " 0\r\n\r\n", "-ERR 'maximum control line exceeded'\r\n<closed>"},
		"negative size":            {quiet + "PUB x -1\r\n", "<closed>"},
		"header larger than all":   {quiet + "HPUB x 9 3\r\nabc\r\n", "<closed>"},
		"too many arguments":       {quiet + "SUB a b c d\r\n", "<closed>"},
		"HPUB without headers":     {noHeaders + hpub("x", header, ""), "<closed>"},
		"CONNECT is not JSON":      {"CONNECT {\r\n", "<closed>"},
		"unknown protocol":         {`CONNECT {"protocol":2}` + "\r\n", "-ERR 'invalid client protocol'\r\n<closed>"},
		"no_responders alone":      {`CONNECT {"no_responders":true}` + "\r\n", "-ERR 'no responders requires headers support'\r\n<closed>"},
	}
	b := newBed(t, "services: {a: {clearance: low}}")
	bystander := b.connect("a", nats.NoReconnect())
	in := bystander.listen("still.here")
	for name, transcript := range transcripts {
		for _, service := range []string{"", "a"} {
			s := dial(t, b.urlOf(service))
			if got := s.exchange(transcript.send); got != transcript.want {
				t.Errorf("%s, through %q: got %q, want %q", name, service, got, transcript.want)
			}
			must(t, s.Close())
		}
	}
	bystander.send("still.here", "yes")
	in.expect("yes")
}

func TestClientWithoutHeaders(t *testing.T) {
	t.Parallel()
	b := newBed(t, "services: {a: {clearance: high}, old: {clearance: low}}\nsubjects: {x: {max: high}, y: {to: old}}")
	old, sender := dial(t, b.urlOf("old")), b.connect("a")
	equal(t, "handshake", old.exchange(`CONNECT {"verbose":false}`+"\r\nSUB x 1\r\nSUB box 2\r\n"), "")
	sender.send("x", "secret", "Sluice-Level", "high")
	sender.send("x", "open", "Other", "header")
	equal(t, "deliveries", old.exchange(""), "MSG x 1 4\r\nopen\r\n")
	// It could not tell an empty 503 from an empty result, so it gets an error.
	equal(t, "blocked request", old.exchange("PUB $SYS.REQ.SERVER.PING box 0\r\n\r\n"), "-ERR 'Permissions Violation for Publish to \"$SYS.REQ.SERVER.PING\"'\r\n")
}
