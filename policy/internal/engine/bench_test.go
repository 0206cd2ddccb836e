package engine

import (
	"fmt"
	"testing"

	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/reads"
)

const payloadRule = `classify contains "high+phi" if { input.subject == "clinic.notes"; input.payload.ssn }`

// benchPayload has 512 bytes and 26 keys.
var benchPayload = []byte(`{"id":4711,"kind":"note","ward":"3b","bed":12,"urgent":false,"created":"2030-01-07T08:00:00Z","by":"night shift",` +
	`"patient":{"id":"c0a80101-7f3e-4b1d-9c55-0242ac120002","born":1970,"allergies":["nuts","latex"],"address":{"city":"Springfield","zip":"01101"}},` +
	`"readings":[{"name":"pulse","value":72,"unit":"bpm"},{"name":"temperature","value":36.8,"unit":"C"}],"codes":["a1","b2"],"seen":true,"next":null,"version":3,` +
	`"text":"stable overnight, slept well, to be reviewed in the morning by the doctor and the family"}`)

func BenchmarkDecide(b *testing.B) {
	for _, test := range []struct{ name, rules, subject string }{
		{"cached", "", "orders.0000000"},
		{"cached/payload-rule-on-another-subject", payloadRule, "orders.0000000"},
		{"cached/header-rule", `deny contains "no" if input.headers.tenant == ["x"]`, "orders.0000000"},
		{"cached/payload-field", payloadRule, "clinic.notes"},
		{"cached/payload-value", `deny contains "no" if count(input.payload.ward) > 9`, "clinic.notes"},
		{"uncached/whole-payload", `deny contains "no" if "ssn" in object.keys(input.payload)`, "clinic.notes"},
	} {
		b.Run(test.name, func(b *testing.B) {
			engine := engineWith(b, test.rules)
			plan := engine.Plan(engine.flow(builtin.Publish, "lab", "low"))
			message := reads.Message{Subject: []byte(test.subject), Header: []byte("Tenant: acme\r\n"), Payload: benchPayload}
			plan.Decide(message)
			b.ReportAllocs()
			b.SetBytes(int64(len(benchPayload)))
			for b.Loop() {
				if decision, _ := plan.Decide(message); !decision.Allow {
					b.Fatal(decision.Reason)
				}
			}
		})
	}
}

func BenchmarkDecideAMillionOtherSubjects(b *testing.B) {
	engine := engineWith(b, payloadRule)
	plan := engine.Plan(engine.flow(builtin.Publish, "lab", "low"))
	const count, width = 1 << 20, len("orders.0000000")
	var subjects []byte
	for i := range count {
		subjects = fmt.Appendf(subjects, "orders.%07d", i)
	}
	b.ReportAllocs()
	for i := 0; b.Loop(); i = (i + 1) % count {
		plan.Decide(reads.Message{Subject: subjects[i*width:][:width], Payload: benchPayload})
	}
}

func BenchmarkLevelRulesUncached(b *testing.B) {
	engine := engineWith(b, "")
	facts := engine.flow(builtin.Publish, "lab", "high")
	facts.Declared = engine.bounds("high", "high")
	b.ReportAllocs()
	for b.Loop() {
		engine.Plan(facts).levels.Store(nil)
		engine.evaluate(b.Context(), facts, reads.Message{}, nil, nil)
	}
}

func BenchmarkPlan(b *testing.B) {
	engine := engineWith(b, "")
	facts := engine.flow(builtin.Publish, "lab", "high")
	b.ReportAllocs()
	for b.Loop() {
		engine.Plan(facts)
	}
}

func BenchmarkReload(b *testing.B) {
	b.ReportMetric(float64(heapGrowthOverReloads(b, b.N)), "heap-growth-B")
}
