package learn_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/cmd/sluice/internal/learn"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/shape"
)

// audited drafts from the log of some messages, with shapes from the sidecar's own recorder.
// Each is "sender subject reader body", with "sender<subject" for a reply.
func audited(t *testing.T, start string, messages ...string) *learn.Draft {
	t.Helper()
	system, err := config.Parse("sluice.yaml", []byte(start))
	if err != nil {
		t.Fatal(err)
	}
	recorders := map[string]*shape.Recorder{}
	for _, service := range system.Services {
		recorders[service.Name] = shape.NewRecorder(system, shape.NewVocabulary(service), new(shape.Memory))
	}
	var log bytes.Buffer
	for _, message := range messages {
		isReply := strings.Contains(strings.Fields(message)[0], "<")
		parts := strings.SplitN(strings.Replace(message, "<", " ", 1), " ", 4)
		m := shape.Message{Subject: []byte(parts[1]), IsReply: isReply, Body: new(format.Body)}
		m.Body.Reset(nil, nil, []byte(parts[3]))
		sent := audit.Record{Service: parts[0], Action: "publish", Subject: parts[1], Verdict: audit.Allowed, Shape: recorders[parts[0]].Sent(time.Now(), m)}
		if isReply {
			sent.Action, sent.Receiver = "reply", parts[2]
		}
		recorders[parts[2]].Given(time.Now(), parts[0], m)
		given := audit.Record{Service: parts[2], Action: "deliver", Sender: parts[0], Subject: parts[1], Reply: isReply, Verdict: audit.Allowed}
		log.Write(given.AppendLine(sent.AppendLine(nil)))
	}
	result, _ := draft(t, start, log.String())
	if again, _ := draft(t, result.YAML, log.String()); withoutComments(again.YAML) != withoutComments(result.YAML) {
		t.Errorf("learning again turns\n%s\ninto\n%s", result.YAML, again.YAML)
	}
	return result
}

func withoutComments(draft string) string {
	_, rest, _ := strings.Cut(draft, "\n\n")
	return rest
}

func TestASecretThatIsCopiedOnwardIsSealedAtBothEnds(t *testing.T) {
	result := audited(t, base,
		`lab placed kiosk {"sku":"hat","line1":"9 Elm Row","email":"ada@example.org","phone":"555-0100"}`,
		`kiosk ship ward {"to":{"street":"9 Elm Row"},"notify":"ada@example.org"}`,
		`ward shipped kiosk {"parcel":7,"where":"9 Elm Row"}`,
	)
	expectLines(t, result, "address: {label: high}", "email: {label: high, stable: true, form: email}",
		"sealed: {email: email, line1: address}", "sealed: {notify: email, to.street: address}",
		"{subject: placed, fields: {sku: text}}", "phone (its name)",
		"{subject: shipped, fields: {parcel: number}}", "where (the same value as ",
		"DECIDE: whether kiosk can work with address and email sealed", "!blocks")
}

func TestARequestIsStrictAndItsSecretsAreSealed(t *testing.T) {
	result := audited(t, base,
		`lab find kiosk {"year":2026,"email":"ada@example.org","salary":9,"options":{}}`, `kiosk<find lab {"n":1}`,
		`lab count kiosk {"year":2026}`, `kiosk<count lab {"n":1}`,
	)
	expectLines(t, result, "sealed: {email: email}", "salary: hidden", "options.*: [null]", "Left out: salary.", "!blocks",
		`fields: [">"] would let new fields pass, and so a new secret too`+"\n      - {subject: count, strict: true, fields: {year: number}}")
	if strings.Count(result.YAML, "strict: true") != 2 || strings.Count(result.YAML, `[">"]`) != 1 {
		t.Error(result.YAML)
	}
}

func TestWhatIsInsideAFieldIsDraftedAndWhatCannotBeReadIsNot(t *testing.T) {
	encoded := func(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }
	result := audited(t, base,
		`lab new kiosk {"Body":"`+encoded(`{"id":7,"street":"9 Elm Row"}`)+`"}`,
		`kiosk ship ward {"job":"{\"to\":\"9 Elm Row\"}"}`,
		`lab raw kiosk {"n":1,"blob":"`+encoded("\x08\x01\x12\x03555")+`"}`,
	)
	expectLines(t, result, "inside: {Body: base64+json}", "Body.id: number", "sealed: {Body.street: address}", "inside: {job: json}", "sealed: {job.to: address}",
		"blob (cannot be read)", "NOTE: lab sends bytes or encoded text that cannot be read", "!Body: text", "!blocks")
}

func TestTextThatIsCalledBase64IsNotReleasedThoughItLooksLikeAnID(t *testing.T) {
	text := `"` + base64.StdEncoding.EncodeToString([]byte("\x89PNG\xff passport of Ada")) + `"`
	const event = `"id":"e1","source":"/lab","type":"scanned",`
	result := audited(t, base,
		`lab new kiosk {"specversion":"1.0",`+event+`"data_base64":`+text+`}`,
		`lab old kiosk {"specversion":"0.3",`+event+`"datacontentencoding":"base64","data":`+text+`}`,
		`lab own kiosk {"scanB64":`+text+`,"base64Size":28,"ref":`+text+`}`,
	)
	expectLines(t, result, "Left out: data_base64 (cannot be read).", "Left out: data (cannot be read).", "scanB64 (cannot be read)",
		"{subject: own, fields: {base64Size: number, ref: text}}")
}

func TestAKindOfBase64IsDraftedFromWhatItsTextsShowTogether(t *testing.T) {
	sent := func(body string) string {
		return `lab new kiosk {"Body":"` + base64.RawURLEncoding.EncodeToString([]byte(body)) + `"}`
	}
	showsNeither, showsNoPadding, showsAlphabet := `{"id":12}`, `{"id":1}`, `{"id":"???"}`
	expectLines(t, audited(t, base, sent(showsNeither), sent(showsNoPadding), sent(showsAlphabet)), "inside: {Body: base64rawurl+json}", "!only one format")
}

func TestTextIsJudgedByWhatItHeld(t *testing.T) {
	result := audited(t, base,
		`lab<get kiosk {"note":"Leave at the door","node":{"address":"10.0.0.7:8080"},"byId":{"QmzKrTbwXa7LpdNc":{"nick":"n"}},"tags":{"two words":"x"}}`,
		`lab<get kiosk {"note":"Ask ben@example.org first"}`,
		`lab<emails kiosk {"all":["ben@example.org"]}`,
	)
	expectLines(t, result, "note: text", "Look again at note: free text that has held email", "node.address: text", "byId.*.nick: text", "!Qmz",
		"tags.* (its keys are data)", "returns_sealed: {all: email}", "!blocks")
}

func moleculer(version string) (messages []string) {
	packet := func(start, fields string) string {
		return fmt.Sprintf(`%s {"ver":%q,"sender":"n",%s}`, start, version, fields)
	}
	const meta = `"id":"1","meta":{"token":"token-of-ada","user":{"id":"u"}},`
	return []string{
		packet("lab MOL-x.HEARTBEAT kiosk", `"cpu":1`), packet("kiosk MOL-x.HEARTBEAT lab", `"cpu":1`),
		packet("lab MOL-x.INFO.host.example-2 kiosk", `"services":[{"name":"a","settings":{"url":"x"}}]`),
		packet("lab MOL-x.REQ.host.example-2 kiosk", meta+`"action":"posts.add","params":{"title":"t"}`),
		packet("lab MOL-x.REQ.host.example-2 kiosk", meta+`"action":"posts.list","params":{}`),
		packet("kiosk MOL-x.RES.host.example-1 lab", meta+`"success":true,"data":1`),
		packet("lab MOL-x.RES.host.example-2 kiosk", `"id":"1","success":false,"error":{"name":"Gone","message":"it is gone"}`),
		packet("lab MOL-x.RES.host.example-2 kiosk", `"id":"1","success":true,"data":{"name":"n"}`),
	}
}

func TestMoleculersCallsAreToldApartAndNoNodeIsNamed(t *testing.T) {
	expectLines(t, audited(t, base, moleculer("4")...), "profiles: [moleculer]", "when: {action: posts.add}", "when: {action: posts.list}", "strict: true",
		"meta.user.id: text", "MOL-x.REQ.>: {sealed: {meta.token: token}}", "MOL-x.RES.>: {sealed: {meta.token: token}}",
		"{subject: MOL-x.RES.>, fields: {data.name: text}}", "Left out: error.message.", "!host", "!HEARTBEAT", "!publishes", "!blocks")
}

func TestAProfileThatCannotApplyIsADecision(t *testing.T) {
	expectLines(t, audited(t, base, moleculer("2")...), "DECIDE: lab publishes high on MOL-x.> (rule interface)", "the profile moleculer does not fit")
}

func TestALargeDraftHasShortLinesAndSharedFieldsOnce(t *testing.T) {
	var shared, messages []string
	for n := range 90 {
		shared = append(shared, fmt.Sprintf(`"a%d":1`, n))
	}
	repository := strings.Join(shared, ",")
	for kind := 'a'; kind <= 'j'; kind++ {
		messages = append(messages, fmt.Sprintf(`lab hook.%c kiosk {"own_%[1]c":1,"repository":{%s},"base":{%[2]s},"head":{%[2]s}}`, kind, repository))
	}
	result := audited(t, base, messages...)
	expectLines(t, result, "{subject: hook.j, fields: {own_j: number}}", "!Left out", "!shape holds")
	if strings.Count(result.YAML, " head.a89: number\n") != 1 || strings.Count(result.YAML, "\n") > 350 {
		t.Error(result.YAML)
	}
	for line := range strings.Lines(result.YAML) {
		if len(line) > 130 {
			t.Errorf("this is too long: %s", line)
		}
	}
}
