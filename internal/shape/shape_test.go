package shape_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/shape"
)

func system(t *testing.T) *config.System {
	t.Helper()
	loaded, err := config.Parse("sluice.yaml", []byte(`{never_release: ["/MRN[a-z]+/"], subjects: {packed: {format: msgpack}}}`))
	if err != nil {
		t.Fatal(err)
	}
	return loaded
}

func bodyOn(t *testing.T, subject, header, data string) *format.Body {
	t.Helper()
	body := new(format.Body)
	body.Reset(system(t).Terms([]byte(subject)).Format, []byte(header), []byte(data))
	return body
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
		{"packed", "", `{"id":7}`, `{"format":"text"}`},
		{"x", "", "card 4111111111111111", `{"format":"text","matched":{"":["card"]}}`},
		{"x", "", `"pong"`, `{"format":"text"}`},
		{"x", "", "\x08\x01\x12\x03Ada", `{"format":"binary"}`},
	} {
		found := new(shape.Recorder).Sample(time.Now(), system(t), []byte(test.subject), bodyOn(t, test.subject, test.header, test.body))
		if got, _ := json.Marshal(found); string(got) != test.want {
			t.Errorf("%q\n got %s\nwant %s", test.body, got, test.want)
		}
	}
}

func TestAShapeIsBounded(t *testing.T) {
	var header, members []string
	for a := 'a'; a <= 'z'; a++ {
		members = append(members, fmt.Sprintf(`"%c":{"a":1,"b":1,"c":1,"d":1,"e":1,"f":1,"g":1,"h":1,"i":1,"j":1,"k":1}`, a))
		header = append(header, fmt.Sprintf("A%c: 1\r\nB%c: 1\r\n", a, a))
	}
	found := new(shape.Recorder).Sample(time.Now(), system(t), []byte("x"), bodyOn(t, "x", strings.Join(header, ""), "{"+strings.Join(members, ",")+"}"))
	if len(found.Fields) != 200 || len(found.Headers) != 32 || !found.Partial {
		t.Errorf("%d fields, %d headers, partial is %t", len(found.Fields), len(found.Headers), found.Partial)
	}
}

func TestABusySubjectIsSampled(t *testing.T) {
	var recorder shape.Recorder
	loaded, now, message, taken := system(t), time.Now(), bodyOn(t, "busy", "", "{}"), 0
	for range 5000 {
		if recorder.Sample(now, loaded, []byte("busy"), message) != nil {
			taken++
		}
	}
	if taken != 1024 || recorder.Sample(now.Add(time.Second), loaded, []byte("busy"), message) == nil {
		t.Errorf("took %d in one second, or none in the next", taken)
	}
}
