package sidecar_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/sidecar"
)

func TestStreamsSurviveLongNames(t *testing.T) {
	s := newStoring(t)
	long := strings.Repeat("N", 4020)
	for subject, want := range map[string]string{
		"$JS.API.STREAM.DELETE." + long:          "stream not found",
		"$JS.API.CONSUMER.DELETE.S." + long:      "consumer not found",
		"$JS.API.CONSUMER.LIST." + long:          "too long",
		"$JS." + long + ".API.STREAM.DELETE.S":   "too long",
		"$JS.API.CONSUMER.MSG.NEXT.S." + long:    "Status:[503]",
		"$JS.ACK." + long + ".h.S.c.1.1.1.1.0.x": "too long",
	} {
		contains(t, s.kiosk.call(subject, ""), want)
	}
	contains(t, s.lab.api("STREAM.CREATE.M", streamBody("M", fmt.Sprintf(`"mirror":{"name":"S","external":{"api":"$JS.%s%[1]s.API"}}`, long))), "too long")
	s.kiosk.addConsumer("S", "c", `"filter_subject":"news.>"`)
	lacks(t, s.logged(), "lost the bus")
}

func TestStreamsCauseNoAPIErrorsOfTheirOwn(t *testing.T) {
	s := newStoring(t)
	s.lab.addStream("N", `"subjects":["n"]`)
	s.lab.addConsumer("N", "c", `"max_deliver":1`)
	s.lab.addConsumer("N", "c", `"max_deliver":2`)
	s.kiosk.addStream("L", `"subjects":["l"]`)
	s.kiosk.addConsumer("L", "c", `"max_deliver":1`)
	s.kiosk.blocked("clearance", "STREAM.CREATE.M", streamBody("M", `"mirror":{"name":"LATER"}`))
	equal(t, "errors", of(s.operator.legacy.AccountInfo())(t).API.Errors, 0)
}

// pages reads a list as clients do, stepping by the limit or by the count that came.
func (c *jsClient) pages(verb string, byLimit bool) (names []string) {
	c.t.Helper()
	for offset := 0; ; {
		var page struct {
			Total, Limit, Offset int
			Streams, Consumers   []json.RawMessage
		}
		must(c.t, json.Unmarshal(c.ask(c.prefix+"."+verb, fmt.Sprintf(`{"offset":%d}`, offset)).next().Data, &page))
		equal(c.t, "offset", page.Offset, offset)
		entries := slices.Concat(page.Streams, page.Consumers)
		for _, entry := range entries {
			var info struct{ Config struct{ Name string } }
			if json.Unmarshal(entry, &info.Config.Name) != nil {
				must(c.t, json.Unmarshal(entry, &info))
			}
			names = append(names, info.Config.Name)
		}
		if offset += len(entries); byLimit {
			offset += page.Limit - len(entries)
		}
		if offset >= page.Total {
			equal(c.t, "total", page.Total, len(names))
			return names
		}
		equal(c.t, "entries on a page that is not the last", len(entries), page.Limit)
	}
}

func TestStreamsPageListsWithoutWhatTheyLeaveOut(t *testing.T) {
	t.Parallel()
	b := newBed(t, storingYAML)
	operator, kiosk, lab := b.jetStream(""), b.jetStream("kiosk"), b.jetStream("lab")
	operator.addStream("KV_SLUICE_FUTURES", `"subjects":["$KV.SLUICE_FUTURES.>"]`)
	var streams, consumers []string
	check := func(verb string, want []string) {
		t.Helper()
		for _, byLimit := range []bool{false, true} {
			equal(t, verb, fmt.Sprint(kiosk.pages(verb, byLimit)), fmt.Sprint(want))
		}
	}
	for i := range 520 {
		name := fmt.Sprintf("%c%03d", "AS"[i/256%2|i/512], i)
		of(operator.legacy.AddStream(&nats.StreamConfig{Name: name, Storage: nats.MemoryStorage}))(t)
		if streams = append(streams, name); slices.Contains([]int{256, 257, 520}, len(streams)) {
			check("STREAM.LIST", streams)
			check("STREAM.NAMES", streams)
		}
	}
	contains(t, kiosk.ok("STREAM.LIST", `{"offset":519}`), `"S519"`, `"total":520`)
	contains(t, kiosk.ok("STREAM.NAMES", `{"subject":"S300"}`), `["S300"]`, `"total":1`)

	for i := range 400 {
		name, creator := fmt.Sprintf("c%03d", i), lab
		if i%4 != 0 {
			consumers, creator = append(consumers, name), operator
		}
		of(creator.Request("$JS.API.CONSUMER.CREATE.A000."+name,
			fmt.Appendf(nil, `{"stream_name":"A000","config":{"name":%q,"ack_policy":"explicit","inactive_threshold":600000000000}}`, name), testbus.Patience))(t)
	}
	check("CONSUMER.LIST.A000", consumers)
	check("CONSUMER.NAMES.A000", consumers)
	equal(t, "what the raised service lists", len(lab.pages("CONSUMER.LIST.A000", true)), 400)
}

const withJetStream = "jetstream {store_dir: STORE}\n"

// jobsFor puts two jobs in JOBS, for its consumer w, and returns a bed whose sidecars log in as worker.
func jobsFor(t *testing.T, conf, yaml string) (*bed, *testbus.Configured) {
	t.Helper()
	t.Parallel()
	if testbus.IsExternal() {
		t.Skip("needs the linked server")
	}
	bus := testbus.StartConf(t, withJetStream+conf)
	admin := connectJS(t, strings.Replace(bus.ClientURL(), "//", "//admin:x@", 1), "$JS.API")
	admin.addStream("JOBS", `"subjects":["jobs"]`)
	admin.addConsumer("JOBS", "w", `"max_deliver":1`)
	admin.store("jobs", "one")
	admin.store("jobs", "two")
	b := newBedOn(t, bus.ClientURL(), yaml)
	b.adjust = func(o *sidecar.Options) { o.Upstream.User, o.Upstream.Password = "worker", "x" }
	return b, bus
}

func TestStreamsNameAMissingPermission(t *testing.T) {
	const conf = `authorization {users: [{user: admin, password: x}, {user: worker, password: x, permissions: {
  publish: ["_SLUICE.>", "$JS.API.CONSUMER.INFO.JOBS.*", "$JS.API.CONSUMER.MSG.NEXT.JOBS.w", "$JS.ACK.JOBS.w.>", "$JS.API.CONSUMER.DURABLE.CREATE.JOBS.*" %s]}}]}`
	b, bus := jobsFor(t, fmt.Sprintf(conf, ""), storingYAML)
	kiosk := b.jetStream("kiosk")
	contains(t, render(kiosk.pull("JOBS", "w").next()), "Status:[409]", "lacks a permission")
	contains(t, b.logged(), "the bus refused a look-up", "$JS.API.STREAM.INFO.JOBS")

	bus.Reconfigure(withJetStream + fmt.Sprintf(conf, `, "$JS.API.STREAM.INFO.JOBS"`))
	must(t, kiosk.pull("JOBS", "w").expect("one").AckSync())
	kiosk.addConsumer("JOBS", "second", `"max_deliver":1`) // the list of names is not needed

	// A look-up that was allowed once does not stand in for good.
	bus.Reconfigure(withJetStream + fmt.Sprintf(conf, ""))
	testbus.Eventually(t, "pulls are refused again", func() bool {
		return strings.Contains(kiosk.api("CONSUMER.MSG.NEXT.JOBS.w", `{"batch":1,"no_wait":true}`), "lacks a permission")
	})
}

func TestStreamsPullFromAnImportedConsumer(t *testing.T) {
	const conf = `accounts {
  OWNER: {jetstream: enabled, users: [{user: admin, password: x}], exports: [{service: "$JS.API.>", response_type: stream}, {service: "$JS.ACK.>"}]}
  GUEST: {%s users: [{user: worker, password: x}], imports: [{service: {account: OWNER, subject: "$JS.ACK.JOBS.w.>"}}, %s]}
}`
	for name, c := range map[string]struct{ prefix, own, refusal string }{
		"under a prefix":                   {"far", "", "far.STREAM.INFO.JOBS"},
		"under the plain prefix":           {"$JS.API", "", "$JS.API.STREAM.INFO.JOBS"},
		"beside the account's own streams": {"$JS.API", "jetstream: enabled,", "Status:[503]"},
	} {
		imports := func(verbs ...string) (text string) {
			for _, verb := range verbs {
				text += fmt.Sprintf(`{service: {account: OWNER, subject: "$JS.API.%s"}, to: "%s.%[1]s"}`+"\n", verb, c.prefix)
			}
			return fmt.Sprintf(conf, c.own, text)
		}
		const pull, yaml = "CONSUMER.MSG.NEXT.JOBS.w", storingYAML + "api_prefixes: [far]"
		t.Run(name, func(t *testing.T) {
			b, _ := jobsFor(t, imports(pull), yaml)
			doctor := connectJS(t, b.urlOf("doctor"), c.prefix)
			must(t, doctor.pull("JOBS", "w").expect("one").AckSync())
			contains(t, render(connectJS(t, b.urlOf("kiosk"), c.prefix).pull("JOBS", "w").next()), c.refusal)
			contains(t, b.logged(), "export the services $JS.API.CONSUMER.INFO.JOBS.w and $JS.API.STREAM.INFO.JOBS")
			doctor.pull("JOBS", "w").expect("two")
		})
		t.Run(name+" with the imports that the log names", func(t *testing.T) {
			b, _ := jobsFor(t, imports(pull, "CONSUMER.INFO.JOBS.w", "STREAM.INFO.JOBS"), yaml)
			kiosk := connectJS(t, b.urlOf("kiosk"), c.prefix)
			must(t, kiosk.pull("JOBS", "w").expect("one").AckSync())
			kiosk.pull("JOBS", "w").expect("two")
		})
	}
}
