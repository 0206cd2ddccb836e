package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"
)

var notes io.Writer = os.Stdout

// note prints an answer or a side effect of the tour.
func note(who, step string, value any) {
	fmt.Fprintf(notes, "%-9s %-18s %s\n", who, step, encode(value))
}

// answer is all that the service API shows of a message.
type answer struct {
	Header nats.Header     `json:"header,omitempty"`
	Body   json.RawMessage `json:"body,omitempty"`
	Error  string          `json:"error,omitempty"`
}

func answerOf(message *nats.Msg, err error) answer {
	if err != nil {
		return answer{Error: err.Error()}
	}
	for name := range message.Header {
		if strings.HasPrefix(name, "Sluice-") { // A sidecar adds these to say what the label is.
			delete(message.Header, name)
		}
	}
	return answer{Header: message.Header, Body: message.Data}
}

func (s *shop) call(subject string, header nats.Header, body any) answer {
	return answerOf(s.conn["gateway"].RequestMsg(&nats.Msg{Subject: subject, Header: header, Data: encode(body)}, patience))
}

// callAtOnce makes the same request for each of the users.
func (s *shop) callAtOnce(subject string, users ...nats.Header) []answer {
	answers := make([]answer, len(users))
	var calls sync.WaitGroup
	for i, user := range users {
		calls.Go(func() { answers[i] = s.call(subject, user, nil) })
	}
	calls.Wait()
	return answers
}

func (s *shop) logIn(id int) nats.Header {
	login := s.call("users.login", nil, customer{ID: id})
	note("gateway", "login", login)
	return nats.Header{tokenHeader: {decode[session](login.Body).Token}}
}

// tour prints every answer and side effect, so that a run behind sidecars can be compared with one on a plain bus.
func (s *shop) tour() {
	s.startTourUsers()
	s.startTourBilling()
	s.startTourOrders()
	shipped := must(s.conn["analytics"].SubscribeSync("order.*"))
	s.flush()
	step := func(name string, value any) { note("gateway", name, value) }
	gateway := s.conn["gateway"]

	s.describe("billing")
	step("no-route", s.call("users.unknown", nil, nil))

	// Validation and authorisation. The tokens are secrets that the gateway and orders carry.
	step("validation", s.call("users.login", nil, customer{ID: 9}))
	ada, ben := s.logIn(1), s.logIn(2)
	step("no-token", s.call("users.erase", nil, nil))
	step("forged-token", s.call("users.erase", nats.Header{tokenHeader: {"a guess"}}, nil))
	step("good-token", s.call("users.erase", ben, nil))

	// Two users at once, and a cache whose key is the token.
	step("two-users", s.callAtOnce("users.me", ada, ben))
	step("cache-miss", s.callAtOnce("orders.mine", ada, ben))
	step("cache-hit", s.callAtOnce("orders.mine", ben, s.logIn(1)))

	// The address goes from users through orders to billing.
	ada.Set(traceHeader, "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01")
	step("order", s.call("orders.place", ada, parcel{SKU: "hat"}))
	note("analytics", "trace", answerOf(shipped.NextMsg(patience)))
	step("error", s.call("orders.place", ben, parcel{SKU: "hat"}))

	// Retries, time-outs and streams.
	for again := true; again; {
		tried := s.call("users.flaky", nil, nil)
		step("retry", tried)
		again = tried.Header.Get("Retry-After") != ""
	}
	step("time-out", answerOf(gateway.Request("users.slow", nil, 100*time.Millisecond)))
	inbox := must(gateway.SubscribeSync(nats.NewInbox()))
	check(gateway.PublishRequest("users.export", inbox.Subject, nil))
	for more := true; more; {
		row := answerOf(inbox.NextMsg(patience))
		step("stream", row)
		more = len(row.Body) > 0
	}

	// A high service asks a low one. No release lists the year in the second filter, and if a view dropped it, the
	// count would be wrong.
	step("filter", s.call("users.count", nil, purchase{User: 1}))
	step("new-filter", s.call("users.count", nil, purchase{User: 1, Year: 2026}))

	step("metadata", decode[micro.Ping](s.call("$SRV.PING.users", nil, nil).Body).Metadata)
	s.describe("billing")
}

// describe prints a service's routes, version and counts, without the id and the times, which differ in each run.
func (s *shop) describe(service string) {
	info := decode[micro.Info](s.call("$SRV.INFO."+service, nil, nil).Body)
	stats := decode[micro.Stats](s.call("$SRV.STATS."+service+"."+info.ID, nil, nil).Body)
	info.ID = ""
	note("gateway", "info", info)
	for _, endpoint := range stats.Endpoints {
		endpoint.ProcessingTime, endpoint.AverageProcessingTime = 0, 0
		note("gateway", "stats", endpoint)
	}
}
