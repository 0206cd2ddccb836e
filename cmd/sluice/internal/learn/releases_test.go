package learn_test

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/cmd/sluice/internal/learn"
)

func expectLines(t *testing.T, result *learn.Draft, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if text, absent := strings.CutPrefix(want, "!"); strings.Contains(result.YAML, text) == absent {
			t.Errorf("want %q in\n%s", want, result.YAML)
		}
	}
}

func TestReleasesKeepOnlyWhatLooksHarmless(t *testing.T) {
	result, _ := draft(t, base, logOf(
		"lab reply get high destination kiosk | json id=number name=text note=text tags=array items=array owner.apiKey=text spare=null header:traceparent header:Authorization",
		"lab reply get high destination kiosk | json id=text note=text=email items.sku=text byUser.*.n=number keyboard=boolean name=null header:Actor==jwt",
		"lab reply get high - ward | json result=text",
	))
	expectLines(t, result,
		"never_release: [email, card, iban, jwt]",
		"byUser.*.n: number", "id: any", "items.sku: text", "keyboard: boolean", "name: text", "spare: any", "tags: any", "headers: {traceparent: text}",
		"# left out: header:Actor (jwt), header:Authorization (its name), note (email), owner.apiKey (its name)\n",
		"Look again at byUser.*: its keys are data", "Look again at name: may be a person's name", "Look again at spare, tags: always empty",
		"!result", // which only a cleared caller was sent
	)
	if len(result.Decisions) != 1 || !slices.Contains(result.Decisions[0].LeftOut, "note") {
		t.Fatalf("%+v", result.Decisions)
	}
	if resorts := result.Decisions[0].LastResorts; len(resorts) != 2 || !strings.HasPrefix(resorts[0], "clear kiosk for high: ") || !strings.Contains(resorts[1], "declared") {
		t.Errorf("the last resorts are %q", resorts)
	}
}

func TestTellingNames(t *testing.T) {
	names := map[string]bool{
		"password": true, "passwordHash": true, "user_email": true, "eMail": true, "SSNNumber": true, "cards.last4": true, "addresses.city": true,
		"accessToken": true, "ip4": true, "date_of_birth": true, "session_id": true, "ce-subject": true,
		"first_name": true, "full_name": true, "customer_name": true, "account_holder_name": true, "customer.name": true, "lastName": true,
		"name": false, "product_name": false, "username": false, "address_id": false, "subject": false,
		"description": false, "discard": false, "shipping": false, "author": false, "company": false, "taxonomy": false,
	}
	shape := "json lastError=text error.code=number email_verified=boolean"
	for name := range names {
		shape += " " + name + "=text"
	}
	result, _ := draft(t, base, logOf("lab reply get high destination kiosk | "+shape))
	for name, isTelling := range names {
		if strings.Contains(result.YAML, " "+name+" (its name)") != isTelling || strings.Contains(result.YAML, " "+name+": text") == isTelling {
			t.Errorf("%s:\n%s", name, result.YAML)
		}
	}
	expectLines(t, result, "lastError: hidden", "error.code: number", "email_verified: boolean")
}

func TestSubjectsFollowTheirReaders(t *testing.T) {
	const sent, cleared, low = "lab publish x high interface | json id=number email=text=email", "ward subscribe x low", "kiosk subscribe/queue x low"
	for _, test := range []struct {
		name, more string
		log, want  []string
	}{
		{"cleared", "", []string{sent, cleared}, []string{"x: {max: high}", "!releases", "!DECIDE"}},
		{"low", "", []string{sent, low}, []string{"x: {}", "{subject: x, fields: {id: number}}", "!blocks"}},
		{"both", "", []string{sent, cleared, low}, []string{"x: {max: high, view: low}", "{subject: x,", "!blocks"}},
		{"a stream", "", []string{sent, cleared, "kiosk stream x low"}, []string{"x: {max: high, view: low, history: lab}", "!blocks"}},
		{"only a format declared", "subjects: {x: {format: json}}", []string{sent, cleared, low}, []string{"x: {format: json, max: high, view: low}"}},
		{"MessagePack", "", []string{strings.Replace(sent, "json", "msgpack", 1), low}, []string{"x: {format: msgpack}"}},
		{"declared high", "subjects: {x: {level: high}}", []string{sent, low}, []string{"!releases:", "Enforcement blocks"}},
		{"a declared field", "subjects: {x: {max: high, params: {id: high}}}", []string{sent + " n=number", low}, []string{"fields: {n: number}", "id (declared high)"}},
		{"nothing harmless", "", []string{"lab publish x high interface | json card=text=card", low}, []string{"!releases:", "Left out: card (card)"}},
		{"text", "", []string{"lab publish x high interface | text", low}, []string{"!releases:", "{subject: x, body: [...]}", "Left out: the body (text without fields)."}},
		{"protobuf", "", []string{"lab publish x high interface | binary", low}, []string{"!releases:", "declare the subject's format", "Left out: the body (in no declared format)."}},
		{
			"a second sender without a view", "  vault: {clearance: high, holds: high, mode: audit}",
			[]string{sent, "vault publish x high interface | text", cleared, low}, []string{"x: {max: high}", "vault publishes high on x to kiosk"},
		},
	} {
		t.Run(test.name, func(t *testing.T) {
			result, _ := draft(t, base+test.more, logOf(test.log...))
			expectLines(t, result, test.want...)
		})
	}
}

func TestAReleaseGoesNoLowerThanItsReaders(t *testing.T) {
	result, _ := draft(t, "levels: [low, mid, high]\n"+base+"  desk: {clearance: mid, mode: audit}", logOf(
		"lab reply get high destination desk | json room=number", "desk deliver/reply get high clearance lab",
		"desk reply hours high destination kiosk | json open=boolean",
	))
	expectLines(t, result, "{replies: get, to: mid, fields: {room: number}}", "{replies: hours, fields: {open: boolean}}", "clear kiosk for mid")
}

func TestLearningAgainReleasesNothingNew(t *testing.T) {
	log := logOf("lab reply get high destination kiosk | json id=number email=text=email")
	first, _ := draft(t, base, log)
	if second, _ := draft(t, first.YAML, log); second.YAML != first.YAML {
		t.Errorf("learning again turns\n%s\ninto\n%s", first.YAML, second.YAML)
	}
	later, _ := draft(t, first.YAML, log+logOf("lab reply get high destination kiosk | json id=number standing=text"))
	expectLines(t, later, "fields: {id: number}}", "Left out: email, standing.")
}

func TestTheDraftDoesNotDependOnWhoCameFirst(t *testing.T) {
	rest := []string{"lab publish results high interface | json n=number", "ward subscribe results low", "ward deliver results high interface lab", "kiosk subscribe news low"}
	early := append([]string{"ward publish news low | json title=text", "ward reply hours low - kiosk | json open=boolean"}, rest...)
	late := append([]string{"ward publish news high interface | json title=text", "ward reply hours high destination kiosk | json open=boolean"}, rest...)
	want, _ := draft(t, base, logOf(late...))
	expectLines(t, want, "{subject: news, fields: {title: text}}", "{replies: hours, fields: {open: boolean}}")
	random := rand.New(rand.NewPCG(1, 2))
	for range 10 {
		random.Shuffle(len(early), func(i, j int) { early[i], early[j] = early[j], early[i] })
		if got, _ := draft(t, base, logOf(early...)); got.YAML != want.YAML {
			t.Fatalf("before ward was raised:\n%s\nafter:\n%s", got.YAML, want.YAML)
		}
	}
}

func TestOtherFrameworksAreRecognised(t *testing.T) {
	for line, want := range map[string]string{
		"lab subscribe $SRV.PING low": "nats-micro",
		"lab reply x high destination kiosk | json id=text isDisposed=boolean response.n=number":              "nestjs",
		"lab publish x high interface | empty header:_watermill_message_uuid":                                 "watermill",
		"lab publish x high interface | json specversion=text id=text source=text type=text data.n=number":    "cloudevents",
		"lab publish x high interface | json n=number header:ce-specversion":                                  "cloudevents",
		"lab publish x high interface | json id=text source=text type=text pattern=text ver=text sender=text": "",
	} {
		_, system := draft(t, base, logOf(line))
		got := ""
		for _, profile := range system.Service("lab").Profiles {
			got += profile.Name
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
}

func TestASystemThatProtectsNothingIsADecision(t *testing.T) {
	result, _ := draft(t, strings.Replace(base, "holds: high, ", "", 1), logOf("lab reply get low - kiosk | json c=text=card"))
	expectLines(t, result, "DECIDE: nothing is labelled above low", "NOTE: lab sends what looks like card")
}
