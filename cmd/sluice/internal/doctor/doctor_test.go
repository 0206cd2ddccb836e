package doctor_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/cmd/sluice/internal/doctor"
	"github.com/sluice/sluice/futures"
	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// documented returns the least permissions as the manual has them.
func documented(t *testing.T) (p doctor.Permissions) {
	page, err := os.ReadFile("../../../../docs/bus.md")
	must(t, err)
	for _, line := range regexp.MustCompile(`(?m)^(publish|subscribe): +(\S+)$`).FindAllStringSubmatch(string(page), -1) {
		if line[1] == "publish" {
			p.Publish = append(p.Publish, line[2])
		} else {
			p.Subscribe = append(p.Subscribe, line[2])
		}
	}
	slices.Sort(p.Publish)
	return p
}

func list(subjects ...string) string { return `["` + strings.Join(subjects, `", "`) + `"]` }

func conf(account, permissions string) string {
	return fmt.Sprintf("jetstream {store_dir: STORE}\naccounts {A: {%s, users: [{user: admin, password: p}, {user: u, password: p, permissions: {%s}}]}}", account, permissions)
}

func load(t *testing.T, yaml string) *policy.Engine {
	file := filepath.Join(t.TempDir(), "sluice.yaml")
	must(t, os.WriteFile(file, []byte(yaml), 0o600))
	engine, err := policy.Load(t.Context(), file, policy.Options{})
	must(t, err)
	return engine
}

func login(urls ...string) bus.Options { return bus.Options{URLs: urls, User: "u", Password: "p"} }

func visit(t *testing.T, url string, adjust ...func(*doctor.Sidecar)) *doctor.Report {
	system := load(t, "services: {a: {clearance: high, publishes: [work], subscribes: [work]}}").System()
	options := doctor.Sidecar{
		System: system, Service: system.Service("a"), Upstream: login(url),
		Futures: &doctor.Futures{Upstream: login(url), Bucket: store.Options{Replicas: 1, MaxBytes: store.DefaultMaxBytes}},
	}
	for _, change := range adjust {
		change(&options)
	}
	report := new(doctor.Report)
	report.Visit(t.Context(), options)
	return report
}

func TestTheDoctorAsksForTheDocumentedPermissionsAndNoOthers(t *testing.T) {
	t.Parallel()
	least, nats := documented(t), testbus.StartConf(t, conf("jetstream: enabled", "publish: other, subscribe: other"))
	report := visit(t, nats.ClientURL())
	if !report.Failed() || !slices.Equal(report.Missing.Publish, least.Publish) || !slices.Equal(report.Missing.Subscribe, least.Subscribe) {
		t.Fatalf("the manual has %q, and the doctor says:\n%s", least.Publish, report)
	}
	if !strings.Contains(report.String(), "may not publish to work, and may not subscribe to work") {
		t.Errorf("the service's own subjects are not named:\n%s", report)
	}
	// What it prints can be pasted.
	_, lines, _ := strings.Cut(report.String(), "deny list:")
	nats.Reconfigure(conf("jetstream: enabled", lines))
	if report := visit(t, nats.ClientURL()); report.Failed() {
		t.Fatal(report)
	}
}

// violations is a server's log that keeps what it says of permissions.
type violations struct {
	server.Logger
	sync.Mutex
	text bytes.Buffer
}

func (*violations) Noticef(string, ...any) {}
func (*violations) Warnf(string, ...any)   {}
func (v *violations) Errorf(format string, args ...any) {
	v.Lock()
	defer v.Unlock()
	fmt.Fprintf(&v.text, format+"\n", args...)
}

func TestTheDocumentedPermissionsSuffice(t *testing.T) {
	t.Parallel()
	least := documented(t)
	own := []string{"work", "jobs", "$JS.API.CONSUMER.MSG.NEXT.JOBS.w", "$JS.ACK.JOBS.>"}
	bed := testbus.StartConf(t, conf("jetstream: enabled",
		"publish: "+list(append(least.Publish, own...)...)+", subscribe: "+list(append(least.Subscribe, "work", "_INBOX.>")...)))
	log := new(violations)
	bed.SetLogger(log, false, false)
	operator, err := jetstream.New(testbus.Connect(t, bed.ClientURL(), nats.UserInfo("admin", "p")))
	must(t, err)
	jobs, err := operator.CreateStream(t.Context(), jetstream.StreamConfig{Name: "JOBS", Subjects: []string{"jobs"}})
	must(t, err)
	_, err = jobs.CreateConsumer(t.Context(), jetstream.ConsumerConfig{Durable: "w"})
	must(t, err)

	dialer, err := bus.NewDialer(login(bed.ClientURL()))
	must(t, err)
	link, err := dialer.Client("futures")
	must(t, err)
	defer link.Close()
	keys, err := store.ParseKeys([]byte(store.GenerateKey()))
	must(t, err)
	kept := store.New(link, keys, store.Options{})
	wrapper, err := sidecar.Start(t.Context(), sidecar.Options{
		Policy: load(t, "services: {a: {clearance: high}}\nsubjects: {work: {returns: high, max: high}}"), Service: "a",
		Upstream: login(bed.ClientURL()), Futures: kept, Log: slog.New(slog.NewTextHandler(t.Output(), nil)),
	})
	must(t, err)
	defer wrapper.Close()
	service := testbus.Connect(t, wrapper.URL())

	js, err := jetstream.New(service)
	must(t, err)
	_, err = js.Publish(t.Context(), "jobs", []byte("job"))
	must(t, err)
	consumer, err := js.Consumer(t.Context(), "JOBS", "w")
	must(t, err)
	job, err := consumer.Next()
	must(t, err)
	must(t, job.DoubleAck(t.Context()))

	futuresBucket := func() (state jetstream.StreamState) {
		if stream, err := operator.Stream(t.Context(), "KV_SLUICE_FUTURES"); err == nil {
			state = stream.CachedInfo().State
		}
		return state
	}
	_, err = service.Subscribe("work", func(m *nats.Msg) {
		for len(m.Data) > 0 && futuresBucket().Consumers == 0 && t.Context().Err() == nil {
			time.Sleep(5 * time.Millisecond) // so that the get has to watch
		}
		_ = m.Respond([]byte("done"))
	})
	must(t, err)
	_, err = service.Request("work", nil, testbus.Patience)
	must(t, err)
	future, err := futures.Call[string](t.Context(), service, "work", "slowly")
	must(t, err)
	if got, err := future.Get(t.Context(), service); err != nil || got != "done" {
		t.Fatalf("the future gave %q, %v", got, err)
	}
	must(t, wrapper.Ready())
	kept.Close()
	testbus.Eventually(t, "the watch is gone", func() bool { return futuresBucket().Consumers == 0 })
	log.Lock()
	defer log.Unlock()
	if log.text.Len() > 0 {
		t.Fatalf("the server logged:\n%s", &log.text)
	}
}

func TestTheDoctorLeavesNothingAndDeliversNothing(t *testing.T) {
	t.Parallel()
	bed := testbus.StartConf(t, conf("jetstream: enabled", ""))
	operator := testbus.Connect(t, bed.ClientURL(), nats.UserInfo("admin", "p"))
	work, err := operator.SubscribeSync("work")
	must(t, errors.Join(err, operator.Flush()))
	if report := visit(t, bed.ClientURL()); report.Failed() || !strings.Contains(report.String(), "can be created") {
		t.Fatal(report)
	}
	must(t, operator.Publish("work", []byte("first")))
	if m, err := work.NextMsg(testbus.Patience); err != nil || string(m.Data) != "first" {
		t.Fatalf("a subscriber got %v, %v", m, err)
	}
	if state, err := bed.Jsz(nil); err != nil || state.Streams > 0 {
		t.Fatalf("a stream is left: %+v, %v", state, err)
	}
	testbus.Eventually(t, "its connections have ended", func() bool { return bed.NumClients() == 1 })
}

func TestTheDoctorNamesTheSetting(t *testing.T) {
	t.Parallel()
	for want, c := range map[string]struct {
		conf, stream string
		adjust       func(*doctor.Sidecar)
	}{
		`failed +login .*refused the sidecar's credentials`: {conf: "authorization {token: t}"},
		`ok +login .*\nfailed +login .*cannot reach`: {conf: conf("jetstream: enabled", ""), adjust: func(s *doctor.Sidecar) {
			s.Upstream.URLs = append(s.Upstream.URLs, "127.0.0.1:"+strconv.Itoa(testbus.FreePort(t)))
		}},
		`warning +anonymous clients`:                              {conf: conf("jetstream: enabled", "") + "\nno_auth_user: admin"},
		`failed +limits .*raise max_connections`:                  {conf: conf("limits: {max_connections: 1}", "")},
		`failed +limits .*raise max_subscriptions`:                {conf: "max_subscriptions: 1"},
		`warning +limits .*max_control_line`:                      {conf: "max_control_line: 512"},
		`failed +futures bucket .*has no JetStream`:               {conf: conf("jetstream: disabled", "")},
		`failed +futures bucket .*disk_max_stream_bytes`:          {conf: conf("jetstream: {disk_max_stream_bytes: 1MB}", "")},
		`failed +futures bucket .*max_file is too small`:          {conf: conf("jetstream: {max_file: 1MB}", "")},
		`failed +futures bucket .*max_file_store`:                 {conf: "jetstream {store_dir: STORE, max_file_store: 1MB, max_memory_store: 1MB}"},
		`failed +futures bucket .*raise max_streams`:              {conf: conf("jetstream: {max_streams: 1}", ""), stream: `{"name":"S"}`},
		`failed +futures bucket .*S captures`:                     {conf: conf("jetstream: enabled", ""), stream: `{"name":"S","subjects":["$KV.>"]}`},
		`failed +futures bucket .*max_bytes_required`:             {conf: conf("jetstream: {max_bytes_required: true}", ""), adjust: func(s *doctor.Sidecar) { s.Futures.Bucket.MaxBytes = -1 }},
		`failed +futures bucket .*--futures-replicas`:             {conf: conf("jetstream: enabled", ""), adjust: func(s *doctor.Sidecar) { s.Futures.Bucket.Replicas = 3 }},
		`failed +futures bucket .*domain "hbu"`:                   {conf: "jetstream {store_dir: STORE, domain: hub}", adjust: func(s *doctor.Sidecar) { s.Futures.Bucket.Domain = "hbu" }},
		`warning +futures domain .*such as hub`:                   {conf: "jetstream {store_dir: STORE, domain: hub}"},
		`warning +stream look-ups .*import the services JS.other`: {conf: conf("jetstream: enabled", ""), adjust: func(s *doctor.Sidecar) { s.System.APIPrefixes = []string{"JS.other"} }},
		`ok +stream look-ups +permitted`: {
			conf:   conf("jetstream: enabled", "publish: "+list("$JS.API.STREAM.INFO.JOBS", "$JS.API.CONSUMER.INFO.JOBS.w")),
			adjust: func(s *doctor.Sidecar) { s.Streams = []string{"JOBS.w"} },
		},
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			url := testbus.StartConf(t, c.conf).ClientURL()
			if c.stream != "" {
				_, err := testbus.Connect(t, url, nats.UserInfo("admin", "p")).Request("$JS.API.STREAM.CREATE.S", []byte(c.stream), testbus.Patience)
				must(t, err)
			}
			report := visit(t, url, func(s *doctor.Sidecar) {
				if c.adjust != nil {
					c.adjust(s)
				}
			})
			if !regexp.MustCompile(want).MatchString(report.String()) {
				t.Fatal(report)
			}
		})
	}
}
