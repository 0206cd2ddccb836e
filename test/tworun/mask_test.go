package tworun

import (
	"encoding/base64"
	"fmt"
	"regexp"
	"strings"
	"testing"
)

// masks are all that may differ between the runs, besides the random parts of a
// private reply subject and the order of what one step sends to one service.
var masks = []struct {
	// clue is text that each match holds, which spares most searches.
	clue    string
	pattern *regexp.Regexp
	with    string
}{
	// Random ids.
	{`"server_id"`, regexp.MustCompile(`"(server_id|client_id|port)":"?\w+"?`), `"$1":<id>`},
	{"", regexp.MustCompile(`\b[a-z2-7]{26}\b`), `<future>`},
	// Times, which docs/security.md lists as a channel.
	{"Z", regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.]+Z`), `<time>`},
	// The state of streams and consumers, which docs/streams.md lists: the size of what
	// is stored, and what the server brings up to date in its own time.
	{`"created"`, regexp.MustCompile(`"(bytes|num_pending)":\d+`), `"$1":<count>`},
	{"$JS.ACK", regexp.MustCompile(`(\$JS\.ACK\.\S+)\.\d{19}\.\d+`), `$1.<time>.<count>`},
	{`"created"`, regexp.MustCompile(`"push_bound":true,`), ``},
}

var (
	privateSubject = regexp.MustCompile(`_SLUICE\.[^\s"]+`)
	// randomText is a signature, a ticket, or a part that is encrypted. The test's own names are shorter.
	randomText = regexp.MustCompile(`[\w-]{16,}`)
	anyToken   = regexp.MustCompile(`token[0-9a-f]{8}`)
)

// masked returns a frame as the text that is compared.
func (f frame) masked() string {
	text := f.control
	if text == "" {
		text = fmt.Sprintf("MSG %s %s %s | %s | %s", f.subject, f.sid, f.reply, strings.ReplaceAll(f.header, "\r\n", " ¶ "), f.body)
	}
	text = privateSubject.ReplaceAllStringFunc(text, func(subject string) string {
		return randomText.ReplaceAllStringFunc(subject, maskRandom)
	})
	for _, mask := range masks {
		if strings.Contains(text, mask.clue) {
			text = mask.pattern.ReplaceAllString(text, mask.with)
		}
	}
	return text
}

// maskRandom keeps the length of text that looks random, and any token that it merely encodes.
func maskRandom(text string) string {
	readable := text
	for skip := range 4 {
		decoded, _ := base64.RawURLEncoding.DecodeString(text[skip:]) // on error, what came before it
		readable += " " + string(decoded)
	}
	return fmt.Sprintf("<%d random%s>", len(text), strings.Join(anyToken.FindAllString(readable, -1), ""))
}

func TestMasksHideNoToken(t *testing.T) {
	encoded := func(token string) string { return base64.RawURLEncoding.EncodeToString([]byte("live.ward." + token)) }
	for name, holding := range map[string]func(token string) frame{
		"subject":        func(token string) frame { return frame{subject: "live.ward." + token} },
		"header":         func(token string) frame { return frame{header: "NATS/1.0\r\nNote: " + token} },
		"body":           func(token string) frame { return frame{body: `{"description":"` + token + `"}`} },
		"error":          func(token string) frame { return frame{control: "-ERR '" + token + "'"} },
		"ack subject":    func(token string) frame { return frame{reply: "$JS.ACK.S." + token + ".1.1.1.1700000000000000000.0"} },
		"private":        func(token string) frame { return frame{reply: "_SLUICE.R.lab.rAAAAAAAAAAAAAAAA" + token} },
		"merely encoded": func(token string) frame { return frame{reply: "_SLUICE.R.lab.r" + encoded(token)} },
	} {
		if one := holding("token00000000").masked(); one == holding("token00000001").masked() {
			t.Errorf("%s: both are %s", name, one)
		}
	}
}
