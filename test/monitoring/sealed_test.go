package monitoring

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/internal/testbed/testproc"
)

// passOnASecret has the lab seal a value, and the kiosk send its text back three times: altered,
// at a path that is not declared, and as it should. It returns the sealed text.
func passOnASecret(t *testing.T, s *system) (text string) {
	t.Helper()
	referrals, bookings := s.subscribe("kiosk", "referral"), s.subscribe("lab", "booking")
	s.publish("lab", "referral", `{"id":1,"patient":"`+secret+`"}`)
	message, err := referrals.NextMsg(testbus.Patience)
	must(t, err)
	var referral struct{ Patient string }
	must(t, json.Unmarshal(message.Data, &referral))
	if text = referral.Patient; !strings.HasPrefix(text, "sealed1") {
		t.Fatalf("the kiosk got %s", message.Data)
	}
	s.publish("kiosk", "booking", `{"for":"`+text[:len(text)-8]+`aaaaaaaa"}`)
	for _, exchange := range [][2]string{{`{"note":"` + text + `"}`, `{"note":"` + text + `"}`}, {`{"for":"` + text + `"}`, `{"for":"` + secret + `"}`}} {
		s.publish("kiosk", "booking", exchange[0])
		expectNext(t, bookings, exchange[1])
	}
	return text
}

// expectNoSecret fails if what an operator is shown has the value, or any piece of its sealed text.
func expectNoSecret(t *testing.T, what, shown, text string) {
	t.Helper()
	const piece = 12
	for i := len("sealed1"); i+piece <= len(text); i++ {
		if strings.Contains(shown, text[i:i+piece]) || strings.Contains(shown, secret) {
			t.Fatalf("%s holds a value or its sealed text:\n%s", what, shown)
		}
	}
}

const quotingPolicy = `package sluice

deny contains sprintf("no room for %s", [input.payload.guest]) if input.subject == "rooms"
`

func TestNothingThatAnOperatorSeesHoldsSealedText(t *testing.T) {
	t.Parallel()
	s := newSystem(t, clinicConfig)
	s.Write("rules.rego", quotingPolicy)
	s.start("lab", "ward", "kiosk", "trial")
	arguments := []string{"tap", "--admin-token-file", "admin-token"}
	for _, sidecar := range s.sidecars {
		arguments = append(arguments, sidecar.Admin)
	}
	tap := s.Start(testproc.Sluice(t), arguments...)
	tap.Await(`(?s)(?:watching.*){4}`)
	text := passOnASecret(t, s)

	t.Log("The text goes into a subject, a queue's name, a key of a bucket and of a body, and a policy's reason.")
	results := s.subscribe("ward", "results.>")
	s.publish("kiosk", "results."+text, "{}")
	expectNext(t, results, "{}")
	_, err := s.clients["kiosk"].QueueSubscribeSync("results.>", text)
	must(t, err)
	s.publish("kiosk", "rooms", `{"guest":"`+text+`"}`)
	s.publish("lab", "$KV.rooms."+text, "{}")
	must(t, s.clients["trial"].PublishMsg(&nats.Msg{Subject: "notes." + text, Header: nats.Header{text: {"1"}}, Data: []byte(`{"` + text + `":1}`)}))
	s.flush("trial")
	for _, line := range []string{
		`redacted +publish +lab -> \?  referral \[low\].*  sealed: patient\n`,
		`allowed +deliver +kiosk -> lab  booking \[high\]  opened: for\n`,
		`blocked +deliver +kiosk -> lab  booking \[low\]  sealed: .*altered.*  not opened: for\n`,
		`allowed +deliver +kiosk -> lab  booking \[low\]  .*not declared.*  not opened: note\n`,
		`kiosk -> ward  results.sealed1… `, `queue=sealed1… `, `no room for sealed1…\n`, `\$KV.rooms.sealed1… `, `notes.sealed1… `,
	} {
		tap.Await(line)
	}
	s.sidecars["ward"].Await(`the high-water mark rose.*subject=results.sealed1…`)
	s.sidecars["lab"].Await(`msg=blocked.*subject=\$KV.rooms.sealed1…`)
	expectNoSecret(t, "the tap", tap.Stdout(), text)
	for name, sidecar := range s.sidecars {
		expectNoSecret(t, "the metrics of "+name, s.scrape(name), text)
		s.stop(name)
		expectNoSecret(t, "the log of "+name, sidecar.Stderr(), text)
		expectNoSecret(t, "the audit log of "+name, s.Read(name+".jsonl"), text)
	}

	var told audit.Record
	for _, record := range parseRecords(t, s.Read("lab.jsonl")) {
		told.Sealed, told.Opened, told.NotOpened = told.Sealed+record.Sealed, told.Opened+record.Opened, told.NotOpened+record.NotOpened+" "
	}
	if told.Sealed != "patient" || told.Opened != "for" || strings.Join(strings.Fields(told.NotOpened), " ") != "for note" {
		t.Errorf("the audit log of the lab is:\n%s", s.Read("lab.jsonl"))
	}
	if draft := s.Run(testproc.Sluice(t), "learn", "trial.jsonl"); !strings.Contains(draft, "notes.*") {
		t.Errorf("learn takes masked text for a subject of its own:\n%s", draft)
	}
}

func TestThePageShowsSealedValues(t *testing.T) {
	t.Parallel()
	need(t, "chromium")
	s, link := up(t, clinicConfig, quotingPolicy)
	text := passOnASecret(t, s)
	s.publish("kiosk", "rooms", `{"guest":"`+text+`"}`)

	shown := browse(t, link)
	shown.expect(t, "values", "lab not opened altered 1", "lab not opened undeclared 1", "lab sealed patient 1", "lab opened patient 1")
	shown.expect(t, "heading", "lab → (the bus) sealed", "kiosk → lab blocked: sealed", "kiosk → lab not opened", "kiosk → lab opened", "kiosk → (the bus) blocked: policy")
	shown.expect(t, "reason", "sealed: patient", "not opened: for", "sealed text does not open as patient: the text has been altered",
		"not opened: note", "sealed text was not opened: the path is not declared", "opened: for", "no room for sealed1…")
	expectNoSecret(t, "the page", strings.Join(shown.texts("body"), ""), text)
}

func TestASidecarLogsTheWarningsOfItsFile(t *testing.T) {
	t.Parallel()
	const file = "services: {lab: {clearance: high}}\nsubjects: {results: {params: {$.name: high}}}"
	s := newSystem(t, file).start("lab")
	s.sidecars["lab"].Await(`level=WARN msg="sluice.yaml:2: .*may protect nothing.*write name;`)
	s.Write("sluice.yaml", strings.Replace(file, "$.name", "/patient/name", 1))
	s.sidecars["lab"].Await(`(?s)msg=reloaded.*level=WARN msg="sluice.yaml:2: .*write patient.name;`)
	s.Start(testproc.Sluice(t), "check").Exits(1).Await(`sluice.yaml:2: warning: .*write patient.name;`)
}
