package sidecar_test

import (
	"fmt"
	"testing"

	"github.com/sluice/sluice/policy"
)

const beforeTheRaise = `
services:
  lab:    {clearance: high, labelling: declared}
  reader: {clearance: high, show_labels: true}
  kiosk:  {clearance: low}
subjects:
  copy.>: {level: high}
`

const raisedSubjects = `
  ward.>: {level: high}
  admit:  {params: {diagnosis: high}}
  ask:    {returns: high}
`

func TestStoredDataTakesWhatItsSubjectDeclaresNow(t *testing.T) {
	t.Parallel()
	b := newBed(t, beforeTheRaise).withFutures()
	lab, kiosk, reader := b.jetStream("lab"), b.jetStream("kiosk"), b.jetStream("reader")
	lab.addStream("S", `"subjects":["ward.>","admit","news"]`)
	lab.answer("ask", "SECRET")
	id := kiosk.client.call("ask", "")
	kiosk.get(id).expect("SECRET")
	kiosk.addConsumer("S", "push", `"deliver_subject":"pushed","filter_subject":"ward.>"`)
	kiosk.addConsumer("S", "news", `"deliver_subject":"open","filter_subject":"news"`)
	for subject, body := range map[string]string{"ward.alice": "SECRET", "admit": `{"diagnosis":1}`, "news": "public"} {
		lab.store(subject, body)
	}
	b.reload(beforeTheRaise + raisedSubjects)

	pushed := kiosk.listen("pushed")
	kiosk.violation(`Subscription to "pushed"`)
	kiosk.listen("open").expect("public")
	equal(t, "pushed to the kiosk", len(pushed.messages), 0)
	kiosk.get(id).forbidden(policy.RuleFuture)
	for subject, label := range map[string]string{"ward.alice": "high", "admit": "high", "news": "low"} {
		equal(t, subject, reader.ask("$JS.API.DIRECT.GET.S."+subject, "").next().Header.Get("Sluice-Level"), label)
	}
	equal(t, "the future", reader.get(id).expect("SECRET").Header.Get("Sluice-Level"), "high")
}

func TestARaiseFollowsDataThatAStreamMovedOrRepublishes(t *testing.T) {
	t.Parallel()
	b := newBed(t, beforeTheRaise)
	operator, lab, reader := b.jetStream(""), b.jetStream("lab"), b.jetStream("reader")
	operator.needs(10)
	operator.addStream("MOVED", `"subjects":["ward.moved"],"subject_transform":{"src":"ward.moved","dest":"open.moved"}`)
	operator.addStream("S", `"subjects":["ward.alice"]`)
	lab.store("ward.moved", "SECRET")
	lab.store("ward.alice", "SECRET")
	b.reload(beforeTheRaise + raisedSubjects)
	equal(t, "moved", reader.ask("$JS.API.DIRECT.GET.MOVED.open.moved", "").expect("SECRET").Header.Get("Sluice-Level"), "high")

	low, cleared := b.connect("kiosk").listen(">"), reader.listen("copy.>")
	operator.addStream("COPY", `"sources":[{"name":"S"}],"republish":{"src":"ward.>","dest":"copy.>"}`)
	equal(t, "republished", cleared.expect("SECRET").Header.Get("Sluice-Level"), "high")
	operator.send("end", "end")
	low.expect("end")
}

func TestOnlyDeclassifyGoesBelowASubjectsLevel(t *testing.T) {
	t.Parallel()
	const system = `
levels: [low, mid, high]
services:
  lab:    {clearance: high}
  other:  {clearance: high, labelling: tracked}
  reader: {clearance: high, show_labels: true}
subjects:
  counts: {level: %s}
`
	const rule = `package sluice
declassify := {"to": "low", "reason": "a count"} if input.service.name == "lab"`
	b := newBed(t, fmt.Sprintf(system, "mid"), rule)
	operator, reader := b.jetStream(""), b.jetStream("reader")
	operator.addStream("S", `"subjects":["counts"]`)
	live := reader.listen("counts")
	level := func(in inbox) string { return in.next().Header.Get("Sluice-Level") }

	// These two stamps are as an earlier release writes them.
	operator.send("counts", "", "Sluice-Stamp", "1;low;other")
	operator.send("counts", "", "Sluice-Stamp", "1;low;lab")
	equal(t, "live", level(live)+" "+level(live), "mid low")
	b.connect("other").send("counts", "", "Sluice-Level", "low", "Sluice-Context", "low", "Sluice-Params", "n=low")
	header := live.next().Header
	equal(t, "a tracked sender's parts", header.Get("Sluice-Context")+" "+header.Get("Sluice-Params"), "mid n=mid")

	b.jetStream("lab").store("counts", "3")
	equal(t, "released", level(live)+" "+level(reader.ask("$JS.API.DIRECT.GET.S.counts", "")), "low low")
	b.reload(fmt.Sprintf(system, "high"), rule)
	equal(t, "released before a raise", level(reader.ask("$JS.API.DIRECT.GET.S.counts", "")), "high")
}

func TestAuditModePutsNoSecretInALowFieldOfAnEnforcingService(t *testing.T) {
	t.Parallel()
	b := newBed(t, `
services:
  raised: {clearance: high, holds: high, mode: audit}
  fresh:  {clearance: high, mode: audit}
  clerk:  {clearance: high, labelling: declared}
subjects:
  admit: {params: {diagnosis: high}}
`, `package sluice
classify contains "high" if input.payload.name == "classified"`)
	in, fresh := b.connect("clerk").listen("admit"), b.connect("fresh")
	b.connect("raised").send("admit", `{"name": "SECRET", "diagnosis": 1}`)
	fresh.send("admit", `{"name": "classified"}`)
	fresh.send("admit", `{"name": "Ann", "diagnosis": 1}`)
	in.expect(`{"name": "Ann", "diagnosis": 1}`)
}

func TestALabelThatNoFieldAccountsForCountsForEveryField(t *testing.T) {
	t.Parallel()
	b := newBed(t, clinic, `package sluice
classify contains "high" if contains(json.marshal(input.payload), "SECRET")`)
	in, declared := b.connect("reader").listen("admit"), b.connect("declared")
	declared.refused("admit", `{"bed": "SECRET"}`)
	// The receiver checks a tracked sender too, whose sidecar may be of an earlier release.
	b.connect("").send("admit", `{"bed": "SECRET"}`, "Sluice-Stamp", "1;high;tracked;c=low")
	declared.send("admit", `{"diagnosis": "SECRET", "bed": 4}`)
	in.expect(`{"diagnosis": "SECRET", "bed": 4}`)
}
