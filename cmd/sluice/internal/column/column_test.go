package column

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"
	"time"
	"unicode"

	"pgregory.net/rapid"

	"github.com/sluice/sluice/internal/seal"
)

var (
	keys    = seal.NewKeys(newKey("address"), newKey("card"))
	address = &seal.Secret{Name: "address", Stable: true}
	plain   = Converter{Keys: keys, Secret: address}
	inJSON  = Converter{Keys: keys, Secret: address, JSON: true}
)

func newKey(secret string) *seal.Key {
	key, err := seal.GenerateKey(secret, time.Time{})
	if err != nil {
		panic(err)
	}
	return key
}

type conversion func(io.Writer, io.Reader) (Counts, error)

func run(t rapid.TB, convert conversion, input string) (string, Counts) {
	t.Helper()
	var out strings.Builder
	counts, err := convert(&out, strings.NewReader(input))
	if err != nil {
		t.Fatalf("%q: %v", input, err)
	}
	return out.String(), counts
}

// sealed returns the text of a JSON value.
func sealed(t *testing.T, value string) string {
	quoted, _ := run(t, inJSON.Seal, value)
	return strings.Trim(quoted, `"`)
}

func TestEachLineKeepsItsPlaceAndItsEnd(t *testing.T) {
	a, b := sealed(t, `"é"`), sealed(t, `" b\t"`)
	for input, want := range map[string]string{
		"":                                 "",
		"é\n\n b\t\n":                      a + "\n\n" + b + "\n",
		"\ufeffé\r\n\r\n b\t":              a + "\r\n\r\n" + b,
		"\xff\xfe\xe9\x00\r\x00\n\x00":     a + "\r\n",
		"\xfe\xff\x00\xe9\x00\n\x00\xe9":   a + "\n" + a,
		a + "\né\n":                        a + "\n" + a + "\n",
		"sealed1 box\n" + `"é"` + "\nnull": sealed(t, `"sealed1 box"`) + "\n" + sealed(t, `"\"é\""`) + "\n" + sealed(t, `"null"`),
	} {
		if got, _ := run(t, plain.Seal, input); got != want {
			t.Errorf("%q gives %q, want %q", input, got, want)
		}
	}
	if got, counts := run(t, plain.Unseal, a+"\r\n\nclear\n"+b); got != "é\r\n\nclear\n b\t" || counts != (Counts{Unchanged: 1}) {
		t.Errorf("opened as %q, with %+v", got, counts)
	}
}

func TestANumberIsANumberOnlyInJSON(t *testing.T) {
	if got, counts := run(t, plain.Seal, "42\n007"); got != sealed(t, `"42"`)+"\n"+sealed(t, `"007"`) || counts.Numbers != 1 {
		t.Errorf("sealed as %q, with %+v", got, counts)
	}
	if got, counts := run(t, plain.Unseal, sealed(t, "4.20e1")); got != "42" || counts.Numbers != 1 {
		t.Errorf("opened as %q, with %+v", got, counts)
	}
	const values = "12345678901234567890123\n\"42\"\nnull\n\"\"\n\n{\"base64\":\"AP8=\"}\n\"a\\nb\\u001b\\u009b\\u202e\"\n"
	texts, _ := run(t, inJSON.Seal, values)
	if got, _ := run(t, inJSON.Unseal, texts); got != values || strings.Count(texts, seal.Prefix) != 4 {
		t.Errorf("%q opens as %q", texts, got)
	}
}

func TestAnyTextComesBackFromJSONAndIsSafeToPrint(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.StringN(1, -1, -1).Draw(t, "value")
		line, errWrite := json.Marshal(want)
		text, _ := run(t, inJSON.Seal, string(line))
		opened, _ := run(t, inJSON.Unseal, text)
		var got string
		if err := errors.Join(errWrite, json.Unmarshal([]byte(opened), &got)); err != nil || got != want || strings.ContainsFunc(opened, unicode.IsControl) {
			t.Fatalf("%q came back as %q, %v", want, opened, err)
		}
	})
}

func TestABadLineIsNamedAndNothingIsWritten(t *testing.T) {
	good := sealed(t, `"Elm Row"`)
	card, _ := run(t, (&Converter{Keys: keys, Secret: &seal.Secret{Name: "card"}}).Seal, "Elm Row")
	foreign, _ := run(t, (&Converter{Keys: seal.NewKeys(newKey("address")), Secret: address}).Seal, "Elm Row")
	altered, escape := good[:len(good)-16]+strings.Repeat("a", 16), sealed(t, `"Elm Row\u001b[2J"`)
	email := Converter{Keys: keys, Secret: &seal.Secret{Name: "address", Form: seal.Email}}
	terminal := Converter{Keys: keys, ToTerminal: true}
	for _, test := range []struct {
		convert    conversion
		line, want string
	}{
		{plain.Seal, "Elm Row \xe9", "not UTF-8"},
		{plain.Seal, "Elm Row\x00", "not UTF-8"},
		{plain.Seal, "Elm Row\rOak Row", "carriage return"},
		{plain.Seal, "\ufeffElm Row", "byte-order mark"},
		{plain.Seal, good[:64], "cut short"},
		{plain.Seal, `"` + good + `"`, "not alone"},
		{plain.Seal, card, "secret card, not address"},
		{plain.Seal, foreign, "the key " + foreign[7:15]},
		{plain.Seal, altered, "altered"},
		{email.Seal, strings.Repeat("Elm Row", 20), "too long"},
		{inJSON.Seal, "Elm Row", "double quotes"},
		{inJSON.Seal, `["Elm Row"]`, "not a string"},
		{inJSON.Seal, `{"base64":"Elm Row"}`, "not a string"},
		{inJSON.Seal, "true", "not a string"},
		{plain.Unseal, " " + good, "not alone"},
		{plain.Unseal, strings.ToUpper(good), "changed"},
		{plain.Unseal, card, "secret card, not address"},
		{plain.Unseal, altered, "altered"},
		{plain.Unseal, sealed(t, `"Elm Row\nOak Row"`), "line break"},
		{plain.Unseal, sealed(t, `{"base64":"AP8="}`), "not plain text"},
		{terminal.Unseal, escape, "control character"},
	} {
		var out bytes.Buffer
		around := strings.Repeat("1234567\n", 1000) // more than a buffer holds
		_, err := test.convert(&out, strings.NewReader(around+test.line+"\n"+around))
		if err == nil || !strings.HasPrefix(err.Error(), "line 1001: ") || !strings.Contains(err.Error(), test.want) || strings.Contains(err.Error(), "Elm") || out.Len() > 0 {
			t.Errorf("%q: wrote %d bytes, and gave %v, want %q", test.line, out.Len(), err, test.want)
		}
	}
	if got, _ := run(t, (&Converter{Keys: keys}).Unseal, escape+"\n"+card); got != "Elm Row\x1b[2J\nElm Row" {
		t.Errorf("a file gets %q", got)
	}
	if _, err := plain.Seal(io.Discard, strings.NewReader("\xff\xfea\x00\n\x00\x00\xd8b\x00")); err == nil || !strings.HasPrefix(err.Error(), "line 2 ") {
		t.Errorf("broken UTF-16: %v", err)
	}
}
