package shape_test

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/shape"
)

func system(t testing.TB) *config.System {
	t.Helper()
	loaded, err := config.Parse("sluice.yaml", []byte(`{never_release: ["/MRN[a-z]+/"], subjects: {packed: {format: msgpack}, ill: {params: {state: high}},
		micro: {inside: {all.data: base64+json}}, events: {inside: {all.data: {by: name, cases: {paid: base64+json}}}},
		private: {params: {name: high}, inside: {data: {by: name, cases: {paid: json}}}}},
		services: {lab: {clearance: high, releases: [{subject: [health, ill], fields: {state: [up, down]}}]}}}`))
	if err != nil {
		t.Fatal(err)
	}
	return loaded
}

func bodyOn(t testing.TB, subject, header, data string) *format.Body {
	t.Helper()
	body := new(format.Body)
	body.Reset(system(t).Terms([]byte(subject)).Format, []byte(header), []byte(data))
	return body
}

func newRecorder(t testing.TB) *shape.Recorder {
	loaded := system(t)
	return shape.NewRecorder(loaded, shape.NewVocabulary(loaded.Service("lab")), new(shape.Memory))
}

func messageOn(t testing.TB, subject, header, data string) shape.Message {
	return shape.Message{Subject: []byte(subject), Body: bodyOn(t, subject, header, data)}
}

func encoded(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

func zipped(text string) string {
	var out bytes.Buffer
	zip := gzip.NewWriter(&out)
	_, _ = zip.Write([]byte(text)) // a Buffer takes all
	_ = zip.Close()
	return out.String()
}

func TestAShapeHasNamesAndTypesAndNoValue(t *testing.T) {
	for _, test := range []struct{ subject, header, body, want string }{
		{
			"x", "", `{"id":7,"to":{"mail":"ada@example.com"},"items":[{"n":1},{"n":"two"},{"n":null}],"none":[],"ref":"MRNabc"}`,
			`{"format":"json","fields":{"id":"number","items.n":"any","none":"array","ref":"text","to.mail":"text"},"matched":{"ref":["/MRN[a-z]+/"],"to.mail":["email"]}}`,
		},
		{"x", "", `{"ada@example.com":1,"4111111111111111":2,"MRNabc":3,"two words":4}`, `{"format":"json","fields":{"*":"number"}}`},
		{"x", "Actor: ada@example.com\r\nMRNabc: 1\r\nX-41111111: 1\r\n", "", `{"format":"empty","headers":["*","Actor"],"matched":{"header:Actor":["email"]}}`},
		{"x", "", "\x81\xa2id\x07", `{"format":"msgpack","fields":{"id":"number"}}`},
		{"packed", "", `{"id":7}`, `{"format":"json","fields":{"id":"number"}}`},
		{"x", "", zipped("\xa1\x62id\x07"), `{"format":"gzip+cbor","fields":{"id":"number"}}`},
		{
			"x", "", `{"a":"` + encoded(`{"b":"{\"to\":\"ada@example.com\"}"}`) + `","z":"` + encoded(zipped(`{"id":7}`)) + `"}`,
			`{"format":"json","fields":{"a.b.to":"text","z.id":"number"},"inside":{"a":"base64+json","a.b":"json","z":"base64+gzip+json"},"matched":{"a.b.to":["email"]}}`,
		},
		{
			"x", "", `{"a":"` + encoded("call 555-0100 now!") + `","b":{"type":"Buffer","data":[1]},"c":"10.0.0.7:80","d":"Ask ada@example.com first","id":"QmzKrTbwXa7LpdNc"}`,
			`{"format":"json","fields":{"a":"text","b.data":"number","b.type":"text","c":"text","d":"text","id":"text"},"matched":{"d":["email"]},` +
				`"looks":{"a":"encoded","b.data":"encoded","c":"host","d":"prose"}}`,
		},
		{
			"x", "", `{"a":{"hWnRyoEJkxPa2Ggt":1},"b":{"ada":{"username":"ada"}},"c":{"ada":{"x":1,"y":1},"ben":{"x":1,"y":1},"cy":{"x":1,"y":1}},"parentSpanIDs":1}`,
			`{"format":"json","fields":{"a.*":"number","b.*.username":"text","c.*.x":"number","c.*.y":"number","parentSpanIDs":"number"}}`,
		},
		{"x", "", `{"a":"` + encoded("\x08\x01\x12\x08555-0100") + `"}`, `{"format":"json","fields":{"a":"text"},"looks":{"a":"encoded"}}`},
		{"health", "", `{"state":"up"}`, `{"format":"json","fields":{"state":"text"},"words":{"state":"up"}}`},
		{"health", "", `{"state":"poorly"}`, `{"format":"json","fields":{"state":"text"},"words":{"state":"?"}}`},
		{"ill", "", `{"state":"down"}`, `{"format":"json","fields":{"state":"text"}}`},
		{"MOL.REQ.a", "", `{"ver":"4","action":"v2.users.get"}`, `{"format":"json","fields":{"action":"text","ver":"text"},"words":{"action":"v2.users.get","ver":"4"}}`},
		{"MOL.EVENT.a", "", `{"ver":"4","event":"user.7.left"}`, `{"format":"json","fields":{"event":"text","ver":"text"},"words":{"ver":"4"}}`},
		{"MOL.REQ.a", "", `{"action":"resign"}`, `{"format":"json","fields":{"action":"text"}}`},
		{"x", "", `{"id":"a","type":"influenza"}`, `{"format":"json","fields":{"id":"text","type":"text"}}`},
		{"x", "", "card 4111111111111111", `{"format":"text","matched":{"":["card"]}}`},
		{"x", "", `"pong"`, `{"format":"text"}`},
		{"x", "", "\x08\x01\x12\x03Ada", `{"format":"binary"}`},
	} {
		found := newRecorder(t).Sent(time.Now(), messageOn(t, test.subject, test.header, test.body))
		if got, _ := json.Marshal(found); string(got) != test.want {
			t.Errorf("%q\n got %s\nwant %s", test.body, got, test.want)
		}
	}
}

func TestAShapeGoesThroughDeclaredInnerBodies(t *testing.T) {
	for _, test := range []struct{ subject, body, want string }{
		{
			"micro", `{"all":[{"data":"` + encoded(`{"to":"ada@example.com"}`) + `"}]}`,
			`{"format":"json","fields":{"all.data.to":"text"},"inside":{"all.data":"base64+json"},"matched":{"all.data.to":["email"]}}`,
		},
		{"micro", `{"all":[{"data":"` + encoded(`{"to":NaN}`) + `"}]}`, `{"format":"json","fields":{"all.data":"opaque"}}`},
		{
			"events", `{"all":[{"name":"paid","data":"` + encoded(`{"id":7}`) + `"}]}`,
			`{"format":"json","fields":{"all.data.id":"number","all.name":"text"},"inside":{"all.data":"base64+json"},"words":{"all.name":"paid"}}`,
		},
		{"events", `{"all":[{"name":"influenza","data":"e30="}]}`, `{"format":"json","fields":{"all.data":"opaque","all.name":"text"}}`},
		{"private", `{"name":"paid","data":"{\"id\":7}"}`, `{"format":"json","fields":{"data.id":"number","name":"text"},"inside":{"data":"json"}}`},
	} {
		found := newRecorder(t).Sent(time.Now(), messageOn(t, test.subject, "", test.body))
		if got, _ := json.Marshal(found); string(got) != test.want {
			t.Errorf("%q\n got %s\nwant %s", test.body, got, test.want)
		}
	}
}

// The two differ only in whether a field chooses the format of each inner body, and should take about as long.
func BenchmarkShapeOfManyInnerBodies(b *testing.B) {
	body := `{"all":[` + strings.Repeat(`{"name":"paid","data":"e30="},`, 30_000) + `{}]}`
	for name, subject := range map[string]string{"declared": "micro", "chosen": "events"} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				newRecorder(b).Sent(time.Now(), messageOn(b, subject, "", body))
			}
		})
	}
}

func TestAShapeIsBounded(t *testing.T) {
	var header, members []string
	for a := 'a'; a <= 'z'; a++ {
		var inner []string
		for n := range 90 {
			inner = append(inner, fmt.Sprintf(`"%c%d":1`, a, n))
		}
		members = append(members, fmt.Sprintf(`"%c":{%s}`, a, strings.Join(inner, ",")))
		header = append(header, fmt.Sprintf("A%c: 1\r\nB%c: 1\r\n", a, a))
	}
	found := newRecorder(t).Sent(time.Now(), messageOn(t, "x", strings.Join(header, ""), "{"+strings.Join(members, ",")+"}"))
	if len(found.Fields) != 2000 || len(found.Headers) != 32 || !found.Partial {
		t.Errorf("%d fields, %d headers, partial is %t", len(found.Fields), len(found.Headers), found.Partial)
	}
}

func TestAShapeUnpacksNoMoreThanABodyMay(t *testing.T) {
	field := func(text string) string { return `"` + encoded(zipped(text)) + `"` }
	record, large := field(`{"note":"`+strings.Repeat("ab", 500)+`","id":7,"to":"x"}`), strings.Repeat("a", format.MaxSize/16)
	cut := zipped(large)
	for name, test := range map[string]struct {
		between string
		isRead  bool
	}{
		"little":    {field("a"), true},
		"much":      {strings.Repeat(field(large)+",", 16) + "0", false},
		"too large": {field(strings.Repeat("a", format.MaxSize+1)), false},
		"cut short": {`"` + encoded(cut[:len(cut)-1]) + `"`, false},
	} {
		recorder, now := newRecorder(t), time.Now()
		message := messageOn(t, "x", "", `{"first":`+record+`,"files":[`+test.between+`],"last":`+record+`}`)
		found := recorder.Sent(now, message)
		if found.Fields["first.id"] == "" || (found.Fields["last.id"] != "") != test.isRead || (found.Looks["last"] == "") != test.isRead {
			t.Errorf("%s: %+v", name, found)
		}
		if (recorder.Sent(now, message) != nil) != test.isRead {
			t.Errorf("%s: the subject's share of the second is not counted by what was unpacked", name)
		}
	}
}

func TestABusySubjectIsSampled(t *testing.T) {
	recorder, now, message, taken := newRecorder(t), time.Now(), messageOn(t, "busy", "", "{}"), 0
	for range 5000 {
		if recorder.Sent(now, message) != nil {
			taken++
		}
	}
	if taken != 1024 || recorder.Sent(now.Add(time.Second), message) == nil {
		t.Errorf("took %d in one second, or none in the next", taken)
	}
}

func TestAShapeSaysWhereACopyCameFrom(t *testing.T) {
	recorder := newRecorder(t)
	recorder.Given(time.Now(), "users", messageOn(t, "placed.1041", "Key: token-of-ada\r\n", `{"a":"`+encoded(`{"street":"9 Elm Row"}`)+`","unit":"EUR"}`))
	found := recorder.Sent(time.Now(), messageOn(t, "ship", "", `{"to":["9 Elm Row"],"by":"token-of-ada","unit":"EUR","from":"1 Oak Lane"}`))
	const want = `{"by":[{"sender":"users","subject":"placed.*","path":"header:Key"}],"to":[{"sender":"users","subject":"placed.*","path":"a.street"}]}`
	if got, _ := json.Marshal(found.Copies); string(got) != want {
		t.Errorf("got %s", got)
	}
}

func TestTheMemoryOfCopiesIsBoundedAndKeepsTheLatest(t *testing.T) {
	recorder, now, body := newRecorder(t), time.Now(), new(format.Body)
	inUse := func() int64 {
		var memory runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&memory)
		return int64(memory.HeapAlloc)
	}
	before := inUse()
	for n := range 150_000 {
		now = now.Add(time.Second)
		body.Reset(nil, nil, fmt.Appendf(nil, `{"id":"value %d"}`, n))
		recorder.Given(now, fmt.Sprint("sender", n/10), shape.Message{Subject: []byte("x"), Body: body})
	}
	grown := inUse() - before
	if found := recorder.Sent(now, shape.Message{Subject: []byte("y"), Body: body}); len(found.Copies) != 1 || grown > 4<<20 {
		t.Errorf("%d bytes are in use, and the copies are %v", grown, found.Copies)
	}
}

func TestRandomIDsAreNeitherEncodedDataNorNames(t *testing.T) {
	const letters, ids = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789", 5000
	recorder, now, random, body, shown := newRecorder(t), time.Now(), rand.New(rand.NewPCG(1, 2)), new(format.Body), 0
	for range ids {
		id := make([]byte, 16)
		for i := range id {
			id[i] = letters[random.IntN(len(letters))]
		}
		now = now.Add(time.Second)
		body.Reset(nil, nil, fmt.Appendf(nil, `{"id":"%s","by":{"%[1]s":1}}`, id))
		found := recorder.Sent(now, shape.Message{Subject: []byte("x"), Body: body})
		if len(found.Looks)+len(found.Inside) > 0 {
			t.Fatalf("%s: %+v", id, found)
		}
		if found.Fields["by.*"] == "" {
			shown++
		}
	}
	// A key that stands alone has only its letters to go by, and a few ids do read like words.
	if t.Logf("%d of %d are shown", shown, ids); shown > ids/100 {
		t.Fail()
	}
}
