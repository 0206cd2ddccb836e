package busconfig_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/cmd/sluice/internal/busconfig"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

// bus is a real server that runs from the written files.
type bus struct {
	*testing.T
	*busconfig.Result
	server *server.Server
}

func start(t *testing.T, text string) bus {
	result := must(write(text, filepath.Join(t.TempDir(), `a "$folder"`)))
	return bus{t, result, testbus.Start(t, func(options *server.Options) {
		*options = *must(server.ProcessConfigFile(result.ServerConf))
		options.Port, options.NoLog, options.NoSigs = server.RANDOM_PORT, true, true
	})}
}

func (b bus) withKey(file string) *nats.Conn {
	return testbus.Connect(b, b.server.ClientURL(), must(nats.NkeyOptionFromSeed(file)), quiet)
}

func login(user busconfig.User) nats.Option {
	return nats.UserInfo(user.Service, strings.TrimSpace(string(must(os.ReadFile(user.Password)))))
}

func (b bus) direct(user busconfig.User) *nats.Conn {
	return testbus.Connect(b, b.server.ClientURL(), login(user), quiet)
}

// quiet keeps the refusals that the tests provoke off standard error.
var quiet = nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})

// heard publishes on each subject and returns those that reach a subscriber to the patterns.
func heard(from, to *nats.Conn, patterns, subjects []string) []string {
	arrived := make(chan *nats.Msg, 1000)
	for _, pattern := range patterns {
		defer func(sub *nats.Subscription) { must(0, sub.Unsubscribe()) }(must(to.ChanSubscribe(pattern, arrived)))
	}
	must(0, to.Flush())
	for _, name := range subjects {
		must(0, from.Publish(name, []byte("probe")))
	}
	must(0, errors.Join(from.Flush(), to.Flush()))
	var got []string
	for range len(arrived) {
		if msg := <-arrived; string(msg.Data) == "probe" {
			got = append(got, msg.Subject)
		}
	}
	slices.Sort(got)
	return slices.Compact(got)
}

func expect(t *testing.T, what string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s: got %q, want %q", what, got, want)
	}
}

func TestOnlyTheWrittenUsersGetIn(t *testing.T) {
	b := start(t, clinic)
	for who, option := range map[string]nats.Option{"anonymous": nats.Name(""), "a wrong password": nats.UserInfo("kiosk", "guess")} {
		if _, err := nats.Connect(b.server.ClientURL(), option, nats.Timeout(testbus.Patience)); !errors.Is(err, nats.ErrAuthorization) {
			t.Errorf("%s: %v", who, err)
		}
	}
	must(b.withKey(b.SystemNKey).Request("$SYS.REQ.SERVER.PING", nil, testbus.Patience))
	expect(t, "between keys", heard(b.withKey(b.Users[0].NKey), b.withKey(b.OperatorNKey), []string{"_SLUICE.>"}, []string{"_SLUICE.x"}), "_SLUICE.x")
}

func TestASafeServiceGetsItsSubjectsAndNothingHigh(t *testing.T) {
	b := start(t, clinic)
	sidecar, kiosk := b.withKey(b.Users[0].NKey), b.direct(b.Users[1])
	subjects := []string{
		"ask", "echo", "menu.today", "menu.today.allergies", "menu.today.other", "news.old.x", "news.today.names",
		`q"\$x`, "ward.results", "other", "_INBOX.x", "_INBOX.secret", "_SLUICE.x",
	}
	tries := slices.Concat(subjects, []string{">", "*.>", "menu.>", "news.>", "_INBOX.>", "_SLUICE.>"})
	expect(t, "kiosk hears", heard(sidecar, kiosk, tries, subjects), "_INBOX.x", "echo", "menu.today", "news.old.x", `q"\$x`)
	expect(t, "kiosk reaches", heard(kiosk, sidecar, []string{">"}, subjects), "ask", "echo")
	expect(t, "an empty list reaches", heard(b.direct(b.Users[2]), sidecar, []string{">"}, subjects))
}

func TestWildcardsInAListStopShortOfReservedSubjects(t *testing.T) {
	b := start(t, `api_prefixes: [api]
services:
  lab: {clearance: low}
  all: {clearance: low, wrapped: false, publishes: [">"], subscribes: [">"]}
  some: {clearance: low, wrapped: false, publishes: ["*.x"], subscribes: ["*.x"]}`)
	sidecar, subjects := b.withKey(b.Users[0].NKey), []string{"plain.x", "api.x"}
	for _, pattern := range subject.ReservedPatterns() {
		subjects = append(subjects, strings.Replace(pattern, ">", "x", 1))
	}
	for _, user := range b.Users[1:] {
		for _, patterns := range [][]string{{">"}, {"*.x"}, {"*.>"}, subjects} {
			want := []string{"plain.x"}
			if user.Service == "some" && patterns[0] != "*.x" && len(patterns) == 1 {
				want = nil
			}
			expect(t, user.Service+" hears on "+patterns[0], heard(sidecar, b.direct(user), patterns, subjects), want...)
		}
		expect(t, user.Service+" reaches", heard(b.direct(user), sidecar, subjects, subjects), "plain.x")
	}
}

func TestASafeServiceCallsAndAnswers(t *testing.T) {
	b := start(t, clinic)
	sidecar, kiosk, mute := b.withKey(b.Users[0].NKey), b.direct(b.Users[1]), b.direct(b.Users[2])
	must(sidecar.Subscribe("ask", func(request *nats.Msg) { must(0, request.Respond(nil)) }))
	requests, replies := must(mute.SubscribeSync("menu.*")), must(sidecar.SubscribeSync("_SLUICE.>"))
	must(0, errors.Join(sidecar.Flush(), mute.Flush()))
	must(kiosk.Request("ask", nil, testbus.Patience))

	must(0, sidecar.PublishRequest("menu.today", "_SLUICE.reply", nil))
	request := must(requests.NextMsg(testbus.Patience))
	must(0, errors.Join(mute.Publish("_SLUICE.unasked", nil), request.Respond([]byte("1")), request.Respond([]byte("2"))))
	for _, want := range []string{"1", "2"} {
		if got := must(replies.NextMsg(testbus.Patience)); string(got.Data) != want {
			t.Errorf("got %q on %s, want reply %s", got.Data, got.Subject, want)
		}
	}
}

// allow_responses opens whatever subject a request names for its reply, and kiosk can call itself.
func TestAChosenReplySubjectOpensNoServerAPI(t *testing.T) {
	b := start(t, clinic)
	sidecar, kiosk := b.withKey(b.Users[0].NKey), b.direct(b.Users[1])
	streams := must(sidecar.JetStream())
	must(streams.AddStream(&nats.StreamConfig{Name: "WARD", Subjects: []string{"ward.>"}, AllowDirect: true}))
	must(streams.Publish("ward.results", []byte("secret")))
	must(kiosk.SubscribeSync("echo"))
	answers := must(kiosk.SubscribeSync("_INBOX.kiosk"))
	must(streams.AddConsumer("WARD", &nats.ConsumerConfig{Durable: "c", AckPolicy: nats.AckExplicitPolicy}))
	for _, api := range []string{"$JS.API.DIRECT.GET.WARD.ward.results", "$JS.API.STREAM.INFO.WARD", "$JS.ACK.WARD.c.1.1.1.1.0", "$SYS.REQ.ACCOUNT.PING.CONNZ"} {
		call := &nats.Msg{Subject: api, Reply: "_INBOX.kiosk"}
		if strings.HasPrefix(api, "$JS.ACK.") {
			call.Data = []byte("+NXT")
		}
		must(0, errors.Join(kiosk.PublishRequest("echo", api, nil), kiosk.PublishMsg(call), kiosk.Flush()))
		// The same call from a sidecar is behind kiosk's in the server's queue.
		if _, err := sidecar.Request(api, call.Data, testbus.Patience); errors.Is(err, nats.ErrNoResponders) != strings.HasPrefix(api, "$SYS.") {
			t.Errorf("%s from a sidecar: %v", api, err)
		}
	}
	must(0, sidecar.Publish("_INBOX.kiosk", []byte("end")))
	for got := must(answers.NextMsg(testbus.Patience)); string(got.Data) != "end"; got = must(answers.NextMsg(testbus.Patience)) {
		t.Errorf("kiosk read %.200q", got.Data)
	}
}

func TestFuturesLiveInTheirOwnAccount(t *testing.T) {
	b := start(t, clinic)
	futures, sidecar := b.withKey(b.Users[0].FuturesNKey), b.withKey(b.Users[0].NKey)
	must(must(must(futures.JetStream()).CreateKeyValue(&nats.KeyValueConfig{Bucket: subject.FuturesBucket})).Put("id", nil))
	if _, err := must(sidecar.JetStream()).KeyValue(subject.FuturesBucket); !errors.Is(err, nats.ErrBucketNotFound) {
		t.Errorf("from the main account: %v", err)
	}
	probe := []string{"menu.today", subject.FuturesPrefix + "id"}
	expect(t, "kiosk hears", heard(futures, b.direct(b.Users[1]), probe, probe))
	expect(t, "the account itself hears", heard(futures, futures, probe, probe), probe[1], probe[0])
}

func TestWrappingAServiceEndsItsDirectAccess(t *testing.T) {
	b := start(t, clinic)
	b.direct(b.Users[1]).Close()
	must(write(strings.Replace(clinic, "wrapped: false", "wrapped: true", 1), filepath.Dir(b.ServerConf)))
	options := must(server.ProcessConfigFile(b.ServerConf))
	options.Port, options.NoLog, options.NoSigs = server.RANDOM_PORT, true, true
	must(0, b.server.ReloadOptions(options))
	if _, err := nats.Connect(b.server.ClientURL(), login(b.Users[1]), nats.Timeout(testbus.Patience)); !errors.Is(err, nats.ErrAuthorization) {
		t.Errorf("with the old password: %v", err)
	}
	b.direct(b.Users[2])
}

func TestTheAccountsServeACluster(t *testing.T) {
	result := must(write(clinic, t.TempDir()))
	nodes := testbus.Cluster(t, 3, func(options *server.Options) { must(0, options.ProcessConfigFile(result.AccountsConf)) })
	sidecar, kiosk := bus{t, result, nodes[0]}.withKey(result.Users[0].NKey), bus{t, result, nodes[1]}.direct(result.Users[1])
	must(kiosk.Subscribe("menu.*", func(request *nats.Msg) { must(0, request.Respond(nil)) }))
	replies := must(sidecar.SubscribeSync("_SLUICE.reply"))
	testbus.Eventually(t, "kiosk answers across the cluster", func() bool {
		must(0, sidecar.PublishRequest("menu.today", "_SLUICE.reply", nil))
		_, err := replies.NextMsg(0)
		return err == nil
	})
}
