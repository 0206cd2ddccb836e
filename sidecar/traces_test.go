package sidecar_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/policy"
)

func TestTheRecordOfABlockedReplyHasItsRequestsTrace(t *testing.T) {
	t.Parallel()
	const yaml = `
services:
  lab:    {clearance: high, holds: high}
  tester: {clearance: high, holds: high, mode: audit}
  kiosk:  {clearance: low}
subjects:
  concealed: {max: high}
`
	id := func(digit string) string { return strings.Repeat(digit, 32) }
	parent := func(digit string) string { return "00-" + id(digit) + "-0123456789abcdef-01" }
	for name, b := range map[string]*bed{"dropped": newBed(t, yaml), "kept as a future": newBed(t, yaml).withFutures()} {
		lab, kiosk := b.connect("lab"), b.connect("kiosk")
		lab.answer("open", "secret")
		lab.answer("concealed", "secret")
		lab.answer("own", "secret", "traceparent", parent("9"))
		b.connect("tester").answer("audited", "secret")
		replies := kiosk.listen("_INBOX.reused")
		for _, test := range []struct {
			subject, want string
			headers       []string
		}{
			{"open", id("1"), []string{"traceparent", parent("1")}},
			{"open", "", nil},
			{"concealed", id("2"), []string{"Traceparent", parent("2")}},
			{"open", "", []string{"traceparent", parent("x")}},
			{"own", id("9"), []string{"traceparent", parent("3")}},
		} {
			request := message(test.subject, "", test.headers...)
			request.Reply = replies.subject
			must(t, kiosk.PublishMsg(request))
			replies.denied(policy.RuleDestination)
			equal(t, name+": the trace on "+test.subject, b.record("lab", policy.RuleDestination).TraceID, test.want)
		}
		kiosk.ask("audited", "", "traceparent", parent("4")).denied(policy.RuleClearance)
		equal(t, name+": the callee's trace", b.record("tester", policy.RuleDestination).TraceID, id("4"))
		equal(t, name+": the caller's trace", b.record("kiosk", policy.RuleClearance).TraceID, id("4"))
	}
}

func TestTheRecordOfTheViewOfAReplyHasItsRequestsTrace(t *testing.T) {
	t.Parallel()
	b := newBed(t, `
services:
  lab:   {clearance: high, holds: high, releases: [{replies: ask, fields: [id]}]}
  kiosk: {clearance: low}
`)
	id := strings.Repeat("1", 32)
	b.connect("lab").answer("ask", `{"id":1,"result":"positive"}`)
	b.connect("kiosk").ask("ask", "", "traceparent", "00-"+id+"-0123456789abcdef-01").expect(`{"id":1}`)
	record := b.record("lab", "")
	equal(t, "what the view lacks", record.LeftOut, "result")
	equal(t, "the trace", record.TraceID, id)
}
