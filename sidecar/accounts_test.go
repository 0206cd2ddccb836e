package sidecar_test

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

const serviceImports = `jetstream {store_dir: STORE}
accounts {
  FUTURES: {jetstream: enabled, users: [{user: futures, password: p}]}
  LAB:     {users: [{user: lab, password: p}], exports: [{service: lab.test}]}
  WARD:    {users: [{user: ward, password: p}], imports: [{service: {account: LAB, subject: lab.test}}], exports: [{service: lab.test}]}
  PARTNER: {users: [{user: partner, password: p}], imports: [{service: {account: LAB, subject: lab.test}}]}
  FAR:     {users: [{user: far, password: p}], imports: [{service: {account: WARD, subject: lab.test}}]}
}`

const importingSystem = `
tags: [other]
services:
  lab:     {clearance: high}
  ward:    {clearance: high, account: WARD}
  desk:    {clearance: low, account: WARD}
  unnamed: {clearance: high}
  far:     {clearance: high, account: FAR}
subjects:
  lab.test: {returns: high, max: high+other}
`

// importing is a lab that answers in its own account.
type importing struct {
	*bed
	server *testbus.Configured
	lab    *client
}

func newImporting(t *testing.T) importing {
	t.Parallel()
	server := testbus.StartConf(t, serviceImports)
	i := importing{bed: newBedOn(t, loginAt(server, "futures"), importingSystem).withFutures(), server: server}
	i.lab = i.connectAs("lab", "lab")
	i.lab.answer("lab.test", "positive")
	return i
}

func (i importing) connectAs(service, user string) *client {
	i.url = loginAt(i.server, user)
	return i.connect(service)
}

func TestAHighReplyCrossesAnImportToAClearedCallerInItsNamedAccount(t *testing.T) {
	i := newImporting(t)
	ward, desk := i.connectAs("ward", "ward"), i.connectAs("desk", "ward")
	reply := ward.ask("lab.test", "").expect("positive")
	equal(t, "headers", len(reply.Header), 0)
	equal(t, "mark", i.sidecar("ward").State().Mark, "high")

	kept := desk.ask("lab.test", "").denied("destination").Header.Get("Sluice-Future")
	i.record("lab", "destination")
	ward.ask("$SLUICE.GET."+kept, "").expect("positive")
	id := desk.ask("$SLUICE.CALL.lab.test", "").next().Data
	ward.ask("$SLUICE.GET."+string(id), "").expect("positive")
	equal(t, "mark", i.sidecar("desk").State().Mark, "low")
}

func TestAHighReplyCrossesNoOtherImport(t *testing.T) {
	i := newImporting(t)
	i.connectAs("unnamed", "ward").ask("lab.test", "").denied("interface")
	contains(t, i.logged(), "add 'account: WARD' to unnamed", "name its NATS account")
	i.connectAs("far", "far").ask("lab.test", "").denied("interface")

	// A client without a sidecar writes what ward's sidecar would.
	posing := []string{"Sluice-Stamp", "1;low;ward", "Sluice-Reply", "ward"}
	partner := i.connectAs("", "partner")
	partner.ask("lab.test", "").denied("destination")
	partner.ask("lab.test", "", posing...).denied("interface")
	partner.ask("lab.test", "", append(posing, "Nats-Request-Info", `{"acc":"WARD"}`)...).denied("interface")
	partner.ask("lab.test", "", append(posing, "nats-request-info", `{"acc":"WARD"}`)...).denied("interface")
	// It puts the server's header into a view, and has that picked by a label that the lab may not read.
	forged := base64.RawURLEncoding.EncodeToString([]byte(`Nats-Request-Info: {"acc":"WARD"}` + "\r\n"))
	box, ordered := partner.listen("box"), dial(t, i.server.ClientURL())
	ordered.write(`CONNECT {"headers":true,"user":"partner","pass":"p"}` + "\r\n" + hpub("lab.test box",
		"NATS/1.0\r\nSluice-Stamp: 1;high+other;ward\r\nSluice-Reply: ward\r\nSluice-View: 1;low;ward;v=part|"+forged+"||Nats-Request-Info,\r\n\r\n", ""))
	box.denied("interface")

	// Ward names a reply subject that others hear, and claims that it is private.
	overheard := i.connectAs("", "ward").listen("news")
	request := message("lab.test", "", "Sluice-Reply", "ward")
	request.Reply = "news"
	ward := i.connectAs("ward", "ward")
	must(t, ward.PublishMsg(request))
	overheard.denied("interface")
	ward.ask("lab.test", "").expect("positive")
}

func TestAReplySubjectCannotPoseAsAPrivateImport(t *testing.T) {
	i := newImporting(t)
	direct := i.connectAs("", "lab")
	news := direct.listen("news")
	must(t, direct.PublishRequest("lab.test", "_SLUICE.I.ward.news", nil))
	i.record("lab", "reserved")
	i.lab.send("news", "open")
	for m := news.next(); string(m.Data) != "open"; m = news.next() {
		t.Errorf("news has %q, %v", m.Data, m.Header)
	}
}

func TestAClientThatAsksWhoItIsHearsItsServicesName(t *testing.T) {
	i := newImporting(t)
	i.connectAs("ward", "ward").ask("$SYS.REQ.USER.INFO", "").expect(`{"data":{"user":"ward","account":"WARD"}}`)
	equal(t, "blocked flows", i.metric("ward", "sluice_flows_total", "verdict=blocked"), 0)
}

func TestControlLinesFollowTheServersLimit(t *testing.T) {
	t.Parallel()
	for limit, fits := range map[int]int{1024: 300, 32_000: 9000} {
		b := newBedOn(t, testbus.StartConf(t, fmt.Sprint("max_control_line: ", limit)).ClientURL(), oneService)
		a, name := b.connect("a", nats.NoReconnect()), strings.Repeat("x", fits)
		a.answer(name, "answer")
		a.ask(name, "").expect("answer")
		// The bus would take this, but not with the private reply subject.
		a.ask(strings.Repeat("x", limit-100), "").denied("limit")
		a.ask(name, "").expect("answer")
	}
}
