package policy

import (
	"fmt"
	"testing"
)

const payloadRule = `classify contains "high+phi" if { input.subject == "clinic.notes"; input.payload.ssn }`

var benchPayload = []byte(`{"id":4711,"ward":"3b","text":"stable overnight, review in the morning","seen":true,"codes":["a1","b2"],"by":"night shift"}`)

func BenchmarkDecide(b *testing.B) {
	for _, test := range []struct{ name, rules, subject string }{
		{"cached", "", "orders.0000000"},
		{"cached/payload-rule-on-another-subject", payloadRule, "orders.0000000"},
		{"cached/header-rule", `deny contains "no" if input.headers.tenant == ["x"]`, "orders.0000000"},
		{"uncached/payload-rule", payloadRule, "clinic.notes"},
	} {
		b.Run(test.name, func(b *testing.B) {
			engine := engineWith(b, test.rules)
			plan := engine.Plan(engine.flow(Publish, "lab", "low"))
			message := Message{[]byte(test.subject), []byte("Tenant: acme\r\n"), benchPayload}
			b.ReportAllocs()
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
	plan := engine.Plan(engine.flow(Publish, "lab", "low"))
	const count, width = 1 << 20, len("orders.0000000")
	var subjects []byte
	for i := range count {
		subjects = fmt.Appendf(subjects, "orders.%07d", i)
	}
	b.ReportAllocs()
	for i := 0; b.Loop(); i = (i + 1) % count {
		plan.Decide(Message{Subject: subjects[i*width:][:width], Payload: benchPayload})
	}
}

func BenchmarkLevelRulesUncached(b *testing.B) {
	engine := engineWith(b, "")
	facts := engine.flow(Publish, "lab", "high")
	facts.Declared = engine.bounds("high", "high")
	b.ReportAllocs()
	for b.Loop() {
		engine.Plan(facts).levels.Store(nil)
		engine.evaluate(b.Context(), facts, Message{}, nil, nil)
	}
}

func BenchmarkPlan(b *testing.B) {
	engine := engineWith(b, "")
	facts := engine.flow(Publish, "lab", "high")
	b.ReportAllocs()
	for b.Loop() {
		engine.Plan(facts)
	}
}

func BenchmarkReload(b *testing.B) {
	b.ReportMetric(float64(heapGrowthOverReloads(b, b.N)), "heap-growth-B")
}
