package view_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/view"
)

const profileRelease = "fields: [id, name, address.city, roles]"

// profile is a reply of 512 bytes.
var profile = []byte(`{"id":1234567,"name":"Ada Lovelace","email":"ada@example.com","plan":"pro","active":true,` +
	`"address":{"street":"12 St James Square","city":"London","zip":"SW1Y 4JH"},"roles":["admin","editor"],` +
	`"card":"4111 1111 1111 1111","created":"2026-01-02T03:04:05Z","notes":"` + strings.Repeat("x", 248) + `"}`)

func TestAViewBesideAChosenFormatAllocatesNothing(t *testing.T) {
	r := rigOf(t, `{services: {a: {clearance: high}}, subjects: {s: {view: low, params: {card: high}, format: {by: "header:Type", cases: {a: json}}}}}`)
	header, low := []byte("Type: a\r\n"), r.label("low")
	body := []byte(`{"card":1,"all":[1` + strings.Repeat(",1", 100) + `]}`) // too many values for a slice on the stack
	allocations := testing.AllocsPerRun(100, func() {
		message := r.message(subjectS, false, header, body)
		message.Rest = low
		if made := r.Make(r.rules, &message, r.readers); len(made.Views) != 1 {
			t.Fatalf("%d views; %q", len(made.Views), made.WhyNot)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestAJSONViewAllocatesNothing(t *testing.T) {
	r := newRig(t, "params: {card: high}", profileRelease+", headers: [traceparent]", `fields: {plan: [free], active: boolean}`, `fields: [">"], except: [notes], to: mid`)
	header := []byte("Nats-Msg-Id: 1\r\ntraceparent: 00-1\r\nX-User: ada\r\n")
	run := func() {
		message := r.message(subjectS, false, header, profile)
		made := r.Make(r.rules, &message, r.readers)
		if views, whyNot := made.Views, made.WhyNot; len(views) != 2 || whyNot == "" {
			t.Fatalf("%d views; %q", len(views), whyNot)
		}
	}
	for range 3 {
		run()
	}
	if allocations := testing.AllocsPerRun(100, run); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func benchmark(b *testing.B, r *rig, body []byte) {
	b.SetBytes(int64(len(body)))
	b.ReportAllocs()
	for b.Loop() {
		if views, whyNot := r.send("", body); len(views) != 1 || views[0].Kind == view.Whole {
			b.Fatal(whyNot)
		}
	}
}

func BenchmarkProfile(b *testing.B) { benchmark(b, newRig(b, "", profileRelease), profile) }

// BenchmarkSizes releases half the fields of each record in a list.
func BenchmarkSizes(b *testing.B) {
	record := map[string]any{"id": 1234567, "display_name": "Ada Lovelace", "card_number": "4111 1111 1111 1111", "phone": "+44 20 7946 0000"}
	encoders := map[string]func(map[string]any) ([]byte, error){
		"json":    func(v map[string]any) ([]byte, error) { return json.Marshal(v) },
		"msgpack": codecs[1].encode,
		"shop.User": func(v map[string]any) ([]byte, error) {
			text, err := json.Marshal(v)
			return marshal(b, user(b, string(text))), err
		},
	}
	for _, format := range []string{"json", "msgpack", "shop.User"} {
		encode := func(records int) []byte {
			team := make([]any, records)
			for i := range team {
				team[i] = record
			}
			body, err := encoders[format](map[string]any{"team": team})
			if err != nil {
				b.Fatal(err)
			}
			return body
		}
		for _, size := range []int{1 << 10, 100 << 10, 1 << 20} {
			b.Run(fmt.Sprintf("%s/%dKiB", format, size>>10), func(b *testing.B) {
				benchmark(b, newRig(b, "format: "+format, "fields: [team.id, team.display_name]"), encode(100*size/len(encode(100))))
			})
		}
	}
}
