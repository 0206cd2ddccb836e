package sidecar_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

const clinic = `
tags: [phi]
services:
  floating: {clearance: high}
  holder:   {clearance: high, holds: high}
  declared: {clearance: high, holds: high, labelling: declared}
  tracked:  {clearance: high+phi, holds: high, labelling: tracked}
  reader:   {clearance: high+phi, show_labels: true}
  blind:    {clearance: high+phi}
subjects:
  any:   {max: high+phi}
  high:  {level: high}
  admit: {params: {diagnosis: high+phi, patient.name: high}}
`

func TestTheLabelOfAnOutgoingMessage(t *testing.T) {
	t.Parallel()
	const blocked = ""
	level, context, params := "Sluice-Level", "Sluice-Context", "Sluice-Params"
	cases := []struct {
		from, subject, body string
		headers             []string
		want                string
	}{
		{"floating", "any", "", nil, "low"},
		{"floating", "high", "", nil, "high"},
		{"floating", "any", "", []string{level, "HIGH + Phi"}, "high+phi"},
		{"floating", "high", "", []string{level, "low"}, "high"},
		{"floating", "any", "", []string{level, "secret"}, blocked},
		{"floating", "admit", `{"bed": 4}`, nil, "low"},
		{"floating", "admit", `{"patient": {"name": "x"}}`, nil, "high"},
		{"floating", "admit", `{"Diagnosis": 1}`, nil, "high+phi"},
		{"floating", "admit", `not JSON`, nil, "high+phi"},
		{"floating", "admit", `{"diagnosis": 1}`, []string{level, "high"}, blocked},
		{"holder", "any", "", nil, "high"},
		{"holder", "any", "", []string{level, "low", context, "low", params, "a=low"}, "high"},
		{"holder", "admit", `{"bed": "a secret"}`, nil, blocked},
		{"declared", "any", "", nil, "low"},
		{"declared", "admit", `{"diagnosis": 1}`, nil, "high+phi"},
		{"declared", "any", "", []string{"sluice-level", "high", level, "low+phi"}, "high+phi"},
		{"tracked", "any", "", nil, "high"},
		{"tracked", "any", "", []string{context, "low"}, "high"},
		{"tracked", "any", "", []string{level, "low"}, "low"},
		{"tracked", "high", "", []string{level, "low"}, "high"},
		{"tracked", "admit", `{"diagnosis": 1, "patient": {"name": "x"}}`, []string{level, "high"}, "high"},
		{"tracked", "admit", `[{"diagnosis": {"code": 1}}]`, []string{level, "high+phi", context, "low"}, "high+phi"},
		{"tracked", "admit", `{"diagnosis": 1, "bed": 4}`, []string{level, "high", context, "low"}, blocked},
		{"tracked", "admit", `{"patient": {"name": "x"}}`, []string{level, "high+phi"}, blocked},
		{"tracked", "admit", `{"Diagnosis": 1}`, []string{level, "high"}, blocked},
		{"tracked", "admit", `"a secret"`, []string{level, "high"}, blocked},
		{"tracked", "admit", "", []string{level, "high", "Nats-Service-Error", "a secret"}, blocked},
		{"tracked", "any", "", []string{level, "low", context, "high", params, "a=low+phi"}, "high+phi"},
		{"tracked", "admit", "", []string{level, "high+phi"}, "high+phi"},
		{"tracked", "admit", "", []string{level, "high+phi", context, "low", params, "diagnosis=high+phi; bed=low"}, "high+phi"},
		{"tracked", "admit", "", []string{level, "low", params, "patient.name.first=high"}, "high"},
		{"tracked", "admit", "", []string{level, "low", params, "patient.name=high+phi"}, blocked},
		{"tracked", "admit", "", []string{level, "low", params, "patient=high"}, blocked},
		{"tracked", "admit", "", []string{level, "low", params, "bed=high", params, "bed=low"}, blocked},
		{"tracked", "admit", "", []string{level, "high", params, "bed=low"}, blocked},
		{"tracked", "admit", "", []string{level, "high", context, "high"}, blocked},
		{"tracked", "any", "", []string{level, "low", params, "garbled"}, blocked},
		{"", "high", "", nil, "high"},
		{"", "admit", `[{"diagnosis": 1}]`, []string{level, "low"}, "high+phi"},
	}
	b := newBed(t, clinic)
	in := b.connect("reader").listen("*")
	for _, c := range cases {
		sender := b.connect(c.from)
		if c.want == blocked {
			sender.ask(c.subject, c.body, c.headers...).denied(policy.RuleInterface)
			continue
		}
		sender.send(c.subject, c.body, c.headers...)
		if got := in.expect(c.body).Header; got.Get(level) != c.want || got.Get("Sluice-From") != c.from {
			t.Errorf("%v: got %v", c, got)
		}
	}
}

func TestTrackedServicesExchangeTheLabelsOfParts(t *testing.T) {
	t.Parallel()
	b := newBed(t, clinic)
	shown, hidden := b.connect("tracked").listen("admit"), b.connect("blind").listen("admit")
	b.connect("tracked").send("admit", "{}", "Sluice-Level", "low", "Sluice-Context", "low", "Sluice-Params", "name=LOW;diagnosis = high")
	header := shown.next().Header
	equal(t, "labels", header.Get("Sluice-Level")+" | "+header.Get("Sluice-Context")+" | "+header.Get("Sluice-Params"), "high | low | diagnosis=high; name=low")
	equal(t, "headers without show_labels", len(hidden.next().Header), 0)
}

func TestNoHeaderLowersALabelOrChangesTheSender(t *testing.T) {
	t.Parallel()
	b := newBed(t, clinic)
	holder, onBus := dial(t, b.urlOf("holder")), dial(t, b.url)
	equal(t, "handshakes", holder.exchange(plainConnect)+onBus.exchange(plainConnect+"SUB any 1\r\n"), "")
	forged := "Sluice-Stamp: 1;low;reader\r\nKeep: a\r\nsLUICE-sTAMP:1;low;x\r\nSluice-From: reader\r\nſluice-Stamp: 1;low;x\r\nSluice-Level : low\r\nSluice-Denied: x\r\nKeep:b\r\n"
	equal(t, "answer", holder.exchange(hpub("any", "NATS/1.0\r\n"+forged+"\r\n", "")), "")
	equal(t, "on the bus", onBus.exchange(""), "HMSG any 1 65 65\r\nNATS/1.0\r\nSluice-Stamp: 1;high;holder;r=high\r\nKeep: a\r\nKeep:b\r\n\r\n\r\n")

	for _, block := range []string{
		"NATS/1.0\r\nA: b\nSluice-Stamp: 1;low;x\r\n\r\n",
		"NATS/1.0\r\nA: b\rSluice-Stamp: 1;low;x\r\n\r\n",
		"NATS/1.0\nSluice-Stamp: 1;low;x\r\n\r\n",
		"NATS/1.0\r\n Sluice-Stamp: 1;low;x\r\n\r\n",
		"NATS/1.0\r\n\r\nSluice-Stamp: 1;low;x\r\n\r\n",
		"NATS/1.0\r\nA: b\r\n",
		"Sluice-Stamp: 1;low;x\r\n\r\n",
	} {
		equal(t, block, holder.exchange(hpub("any", block, "")), "-ERR 'Permissions Violation for Publish to \"any\"'\r\n")
	}
	equal(t, "a control character", holder.exchange("PUB any\rx 0\r\n\r\n"), "-ERR 'Permissions Violation for Publish to \"any\\rx\"'\r\n")
	equal(t, "on the bus", onBus.exchange(""), "")
}

// The bus is trusted: whoever may publish there can write a stamp. One that cannot be read flows nowhere.
func TestStampsFromAClientWithoutASidecar(t *testing.T) {
	t.Parallel()
	b := newBed(t, clinic)
	in, outsider := b.connect("reader").listen("any"), b.connect("")
	for _, stamp := range []string{"", "1", "1;low", "2;low;x", "1;secret;x", "1;low+eu;x", "1;;x", "1;low;", "1;low;a.b", "1;low;x;c=secret", "1;low;x;p=a"} {
		outsider.send("any", "unreadable", "Sluice-Stamp", stamp)
	}
	outsider.send("any", "twice", "Sluice-Stamp", "1;low;x", "sluice-stamp", "1;low;x")
	outsider.send("any", "signed", "Sluice-Stamp", "1;high;stranger;s=c2ln;later=key", "Sluice-From", "holder", "Sluice-Level", "low")
	header := in.expect("signed").Header
	equal(t, "shown", strings.Join(append(header.Values("Sluice-Level"), header.Values("Sluice-From")...), " "), "high stranger")
	equal(t, "peer", b.metric("reader", "sluice_flows_total", "peer=", "verdict=allowed", "action=deliver"), 1)
}

func TestTheMarkBelongsToTheSidecar(t *testing.T) {
	t.Parallel()
	b, dir := newBed(t, clinic), t.TempDir()
	reset := false
	b.adjust = func(o *sidecar.Options) { o.StateDir, o.ResetMark = dir, reset && o.Service == "floating" }
	sender, heard := b.connect("tracked"), b.connect("").listen("low")
	in := b.connect("floating").listen("any")
	sendsLow := func(allowed bool) {
		t.Helper()
		other := b.connect("floating", nats.NoReconnect())
		if !allowed {
			other.refused("low", "raised")
			return
		}
		other.send("low", "not raised")
		heard.expect("not raised")
	}
	sender.send("any", "withheld", "Sluice-Level", "high+phi")
	sender.send("any", "low", "Sluice-Level", "low")
	in.expect("low")
	sendsLow(true)

	sender.send("any", "high", "Sluice-Level", "high")
	in.expect("high")
	saved, err := os.ReadFile(filepath.Join(dir, "floating.mark"))
	must(t, err)
	equal(t, "saved", string(saved), `{"version":1,"label":"high"}`+"\n")
	sendsLow(false)
	contains(t, b.logged(), `msg="the high-water mark rose" service=floating mark=high subject=any from=tracked`, "set labelling: declared")
	equal(t, "gauge", b.metric("floating", "sluice_service_raised"), 1)

	b.sidecar("floating").Close()
	b.start("floating")
	sendsLow(false)

	b.sidecar("floating").Close()
	reset = true
	b.start("floating")
	sendsLow(true)
}

func TestLoweringHoldsDoesNotLowerTheMarkOfARunningService(t *testing.T) {
	t.Parallel()
	holding := func(label string) string { return "services: {lab: {clearance: high, holds: " + label + "}}" }
	for _, first := range []string{"high", "low"} {
		b, dir := newBed(t, holding(first)), t.TempDir()
		b.adjust = func(o *sidecar.Options) { o.StateDir = dir }
		in, lab := b.connect("").listen("news"), b.connect("lab", nats.NoReconnect())
		if first == "low" {
			b.reload(holding("high"))
		}
		b.reload(holding("low"))
		lab.refused("news", "after a reload")
		b.sidecar("lab").Close()
		b.start("lab")
		b.connect("lab", nats.NoReconnect()).refused("news", "after a restart")
		b.sidecar("lab").Close()
		b.adjust = func(o *sidecar.Options) { o.StateDir, o.ResetMark = dir, true }
		b.start("lab")
		b.connect("lab").send("news", "afresh")
		in.expect("afresh")
	}
}

func TestNothingIsDeliveredIfTheMarkCannotBeSaved(t *testing.T) {
	t.Parallel()
	b, dir := newBed(t, clinic), filepath.Join(t.TempDir(), "state")
	b.adjust = func(o *sidecar.Options) { o.StateDir = dir }
	floating, sender := b.connect("floating"), b.connect("tracked")
	in := floating.listen("any")
	sender.answer("ask", "high", "Sluice-Level", "high")
	must(t, os.RemoveAll(dir))
	sender.send("any", "high", "Sluice-Level", "high")
	sender.send("any", "low", "Sluice-Level", "low")
	in.expect("low")
	floating.ask("ask", "").denied("limit")
	equal(t, "failures", b.metric("floating", "sluice_mark_save_failures_total"), 2)

	must(t, os.Mkdir(dir, 0o700))
	sender.send("any", "high again", "Sluice-Level", "high")
	in.expect("high again")
}
