package main

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
)

var suites = []struct {
	name, title string
	run         func(*rig) error
}{
	{"hops", "Against two byte relays: median = median ratio (lowest-highest)", hops},
	{"encryption", "With encrypt: true, against two byte relays", encryption},
	{"streams", "JetStream, 128 B, against two byte relays", streams},
	{"field", "A rule on the payload, against two byte relays", oneField},
	{"views", "JSON of 512 B with a view, against two byte relays", views},
	{"sealed", "JSON of 512 B with a sealed field, against two byte relays", sealed},
	{"envelopes", "A view of JSON in base64 inside JSON, against two byte relays", envelopes},
	{"audit", "JSON of 512 B in audit mode, with its log, against two byte relays", auditMode},
	{"shop", "A shop of five services, against no sidecars", shop},
	{"policy", "JSON of 128 B, against sidecars with the built-in rules alone", policies},
	{"subjects", "Distinct subjects, against one", distinctSubjects},
	{"scale", "Traffic spread over many, against a tenth as many", scale},
	{"start", "Start to ready", startUp},
}

func hops(r *rig) error {
	t := r.newTable(r.relays, r.direct, r.leaves, r.sidecars("sluice", "", ""))
	t.throughput("128 B", always(floodOf(128)))
	traced := floodOf(128)
	traced.header = nats.Header{"traceparent": {"00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"}}
	t.throughput("128 B with a trace header", always(traced))
	t.throughput("4 KiB", always(floodOf(4096)))
	t.compare(r.roundTrip, "round trip, median µs")
	t.compare(func(p path) ([]float64, error) {
		e, err := request(p, 2*r.turn, time.Millisecond)
		if err != nil {
			return nil, err
		}
		return []float64{e.percentile(99), 100 * e.busy}, nil
	}, "1,000 requests/s, 99th percentile µs", "1,000 requests/s, % of a core a hop")
	t.memory()
	return t.print()
}

func (r *rig) roundTrip(p path) ([]float64, error) {
	e, err := request(p, r.turn, 0)
	if err != nil {
		return nil, err
	}
	return []float64{e.percentile(50)}, nil
}

func encryption(r *rig) error {
	t := r.newTable(r.relays, r.sidecars("in clear", "", ""), r.sidecars("encrypted", withEncryption, ""))
	t.throughput("512 B", always(floodOf(512)))
	t.throughput("4 KiB", always(floodOf(4096)))
	t.compare(r.roundTrip, "round trip, median µs")
	t.memory()
	return t.print()
}

func streams(r *rig) error {
	t := r.newTable(r.relays, r.direct, r.sidecars("sluice", "", ""))
	t.compare(func(p path) ([]float64, error) { return store(p, r.turn) }, "async publish, messages/s", "pull and ack, messages/s")
	return t.print()
}

// views measures messages that carry a view, once to a low receiver that gets the view, and once to a high receiver
// that gets the whole message.
func views(r *rig) error {
	const config = `
services:
  sender:   {clearance: high, holds: high, releases: {subject: bench.>, fields: [id, name, address.city, roles]}}
  receiver: {clearance: %s}
subjects:
  bench.>: {max: high, view: low}
`
	f := floodOf(512)
	f.payload = userRecord(street)
	t := r.newTable(r.relays, r.sidecars("no view", "", ""),
		r.sidecarsOf("to a low receiver", fmt.Sprintf(config, "low"), ""), r.sidecarsOf("to a high receiver", fmt.Sprintf(config, "high"), ""))
	t.throughput("512 B", always(f))
	return t.print()
}

// auditMode measures audit mode, in which the sender's sidecar records shapes, and the receiver's remembers what it
// delivers in order to recognise copies.
func auditMode(r *rig) error {
	f := floodOf(512)
	f.payload = userRecord(street)
	audited := strings.ReplaceAll(services, "clearance: high", "clearance: high, "+inAuditMode)
	t := r.newTable(r.relays, r.sidecars("enforcing", "", ""), r.sidecarsOf("audit mode", audited, ""))
	t.throughput("512 B", always(f))
	t.memory()
	return t.print()
}

// envelopes measures views of a 512 B body that holds its JSON in base64, as go-micro's bodies do.
func envelopes(r *rig) error {
	const config = `
services:
  sender:   {clearance: high, holds: high, releases: {subject: bench.>, fields: [Header.Id, Body.id, Body.name, Body.address.city, Body.roles]}}
  receiver: {clearance: low}
subjects:
  bench.>: {max: high, view: low, inside: {Body: base64+json}}
`
	f := floodOf(512)
	inner := append(userRecord(street)[:358], `"}`...) // cut in its last text, so that the envelope has 512 B
	f.payload = fmt.Appendf(nil, `{"Header":{"Id":"42"},"Body":"%s"}`, base64.StdEncoding.EncodeToString(inner))
	t := r.newTable(r.relays, r.sidecarsOf("to a low receiver", config, ""))
	t.throughput("view of 512 B base64 JSON", always(f))
	return t.print()
}

func policies(r *rig) error {
	const params = "  bench.data.>: {params: {diagnosis: high+phi}}\ntags: [phi]\n"
	// The rule reads all of the payload, so OPA runs for each message on its subject.
	ruleOn := func(subject string) string {
		return fmt.Sprintf("package sluice\nclassify contains \"high\" if {\n\tinput.subject == %q\n\t\"ssn\" in object.keys(input.payload)\n}\n", subject)
	}
	f := floodOf(128)
	f.payload = fmt.Appendf(nil, `%-127s}`, `{"id":4711,"ward":"west","bed":12,"urgent":false,"patient":{"born":1970,"allergies":["nuts"]},"note":"resting, no change"`)
	t := r.newTable(r.sidecars("built-in", "", ""), r.sidecars("params", params, ""),
		r.sidecars("payload rule elsewhere", "", ruleOn("bench.other")), r.sidecars("payload rule here", "", ruleOn(f.subjects[0])))
	t.throughput("128 B", always(f))
	t.memory()
	return t.print()
}

func numbered(count int) (subjects []string) {
	for i := range count {
		subjects = append(subjects, fmt.Sprintf("bench.data.%07d", i))
	}
	return subjects
}

// grow compares traffic over few and over many of something, such as subjects or connections. adjust sets up a flood
// for a count, and returns any entries to add under subjects. The server and the clients also slow down as the count
// grows, so relays are measured too.
func (r *rig) grow(what string, few, many int, adjust func(f *flood, count int) (subjects string)) error {
	floods := map[string]*flood{}
	with := func(count int, relays bool) func() (path, error) {
		f, name := floodOf(128), fmt.Sprint(count, " ", what)
		makePath := r.sidecars(name, adjust(f, count), "")
		if relays {
			makePath, name = r.relays, fmt.Sprint(count, ", relays")
		}
		floods[name] = f
		return func() (path, error) {
			p, err := makePath()
			p.name = name
			return p, err
		}
	}
	t := r.newTable(with(few, false), with(many, false), with(few, true), with(many, true))
	t.throughput("128 B", func(p path) *flood { return floods[p.name] })
	t.memory()
	return t.print()
}

func distinctSubjects(r *rig) error {
	return r.grow("subjects", 1, 1_000_000/r.scale, func(f *flood, count int) string {
		f.subjects = numbered(count)
		return ""
	})
}

func scale(r *rig) error {
	declare := func(f *flood, count int) string {
		f.subjects = numbered(count)
		return "  " + strings.Join(f.subjects, ": {level: high}\n  ") + ": {level: high}\n"
	}
	subscribe := func(f *flood, count int) string {
		f.subjects, f.patterns = numbered(count), numbered(count)
		return ""
	}
	connect := func(f *flood, count int) string {
		f.connections = count
		return ""
	}
	n := 100 / r.scale
	return errors.Join(r.grow("declared subjects", 10*n, 100*n, declare), r.grow("subscriptions", 10*n, 100*n, subscribe), r.grow("connections", n, 10*n, connect))
}

func startUp(r *rig) error {
	dir, err := r.configure(services, "")
	var milliseconds []float64
	for err == nil && len(milliseconds) < r.rounds {
		start := time.Now()
		_, err = r.sidecar(dir, "sender")
		milliseconds = append(milliseconds, time.Since(start).Seconds()*1000)
	}
	if err == nil {
		fmt.Fprintf(r.out, "exec to /readyz, ms   %.0f (%.0f-%.0f)\n", median(milliseconds), slices.Min(milliseconds), slices.Max(milliseconds))
	}
	return err
}
