package config_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
)

// expectWarning wants one warning that holds want, or none if want is "".
func expectWarning(t *testing.T, file, text, want string) {
	t.Helper()
	system, err := config.Parse(file, []byte(text))
	if err != nil {
		t.Fatalf("%s\n%v", text, err)
	}
	if got := system.Warnings; want == "" && len(got) > 0 || want != "" && (len(got) != 1 || !strings.Contains(got[0].String(), want)) {
		t.Errorf("%s\n got %q\nwant %q", text, got, want)
	}
}

func TestAProtectingPathInAnotherSyntaxIsRespelled(t *testing.T) {
	const eachName = "list each name by itself"
	for path, want := range map[string]string{
		`$.card.number`: "write card.number;", `$.items[*].pan`: "write items.pan;", `items[].pan`: "write items.pan;",
		`items[0].pan`: "write items.pan;", `items.0.pan`: "write items.pan;", `items.#.pan`: "write items.pan;", `[*].pan`: "write pan;",
		`/card/number`: "write card.number;", `/items/0/pan`: "write items.pan;", `card/number`: "write card.number;",
		`card["number"]`: `write card."number";`, `$['card']`: `write "card";`,
		`card.>.number`: "write card.*.number;", `card.**`: "write card.>;",
		`“card.number”`: "write card.number;", `'card'`: "write card;", `attrs.“user.email”`: `write attrs."user.email";`,
		`attrs."user.email`: `write attrs."user.email";`, `"card`: "write card;",
		`card*`: eachName, `*_id`: eachName, `card->number`: eachName, `card?.number`: eachName,
		`/card|pan/`: eachName, `^card`: eachName, `card$`: eachName, `card[0-9]`: eachName, `user\.email`: eachName,
		`card.number`: "", `card.*`: "", `card.>`: "", `*.number`: "", `>`: "", `7`: "", `line1`: "", `_id.$oid`: "", `$ref`: "", `@type`: "",
		`first name`: "", `o'clock`: "", `größe`: "", `attrs."user.email"`: "", `items."0".pan`: "", `"tags[]"`: "", `"a/b"."c*"`: "",
	} {
		for key, value := range map[string]string{"params": "high", "returns": "high", "sealed": "pan", "returns_sealed": "pan"} {
			expectWarning(t, "f", fmt.Sprintf("secrets: {pan: {label: high}}\nsubjects:\n  ev:\n    %s:\n      %q: %s", key, path, value), want)
		}
	}
	expectWarning(t, "f", "subjects:\n  ev:\n    params:\n      id: high\n      $.pan: high", `f:5: "$.pan" in params of subject "ev"`)
	expectWarning(t, "f", `subjects: {ev: {params: {"header:Token": high}}}`, "protects no header")
	expectWarning(t, "f", `{secrets: {t: {label: high}}, subjects: {ev: {sealed: {"header:Token": t}}}}`, "")
	expectWarning(t, "f", `services: {a: {clearance: high, holds: high, releases: {subject: ev, fields: {">": any, $.pan: hidden}}}}`, "write pan;")
}

func TestAnExceptionThatLeavesOutNothing(t *testing.T) {
	folder := t.TempDir()
	const protos = `syntax = "proto3";
message User { string email = 1; Home home = 2; User boss = 3; } message Home { string post_code = 1; }
message Open { string email = 1; map<string, Home> homes = 2; }`
	if err := os.WriteFile(filepath.Join(folder, "u.proto"), []byte(protos), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, test := range []struct{ on, name, want string }{
		{"subject: json", `/email|phone/`, "regular expression"},
		{"subject: json", `“email”`, "write email"},
		{"subject: json", `"email"`, "write email"},
		{"subject: json", `emails[]`, "write emails"},
		{"subject: json", `/user/email`, "write the last key alone"},
		{"subject: json", `emial`, ""},
		{"subject: user", `emial`, `did you mean "email"?`},
		{"subject: user", `password`, "is no field"},
		{"subject: user", `EMAIL`, ""},
		{"subject: user", `postCode`, ""},
		{"subject: [user, json]", `password`, ""},
		{"subject: open", `password`, ""},
		{"subject: open", `emial`, "is no field"},
		{"replies: user", `email`, "is no field"},
		{"subject: all.>", `homes`, ""},
		{"subject: all.b", `homes`, "is no field"},
	} {
		expectWarning(t, filepath.Join(folder, "f"), fmt.Sprintf(`protos: [u.proto]
subjects: {user: {format: User, returns_format: Home}, open: {format: Open}, all.>: {format: User}, all.a: {format: Open}}
services: {a: {clearance: high, holds: high, releases: {%s, fields: [">"], except: [%q]}}}`, test.on, test.name), test.want)
	}
}

func TestAReleaseThatKeepsNothingBack(t *testing.T) {
	const noHolds, unlabelled = "as in holds: high; if it has no such data, say so with holds: low", "the subject labels nothing"
	for keys, want := range map[string]string{
		"releases: {subject: ev, fields: [id]}":                        noHolds,
		"releases: {replies: ev, fields: ['>'], except: [email]}":      noHolds,
		"releases: {subject: ev, fields: [id]}, holds: high":           "",
		"releases: {subject: ev, fields: [id]}, holds: low":            "",
		"releases: {subject: ev, fields: ['>']}":                       "",
		"releases: {replies: ev, body: [pong]}":                        "",
		"releases: {replies: get, fields: [id]}":                       "",
		"profiles: [moleculer]":                                        "",
		"releases: {subject: ev, fields: [id]}, labelling: tracked":    "",
		"releases: {subject: ev, fields: [id]}, labelling: declared":   unlabelled,
		"releases: {replies: get, fields: [id]}, labelling: declared":  "",
		"releases: {subject: note, fields: [id]}, labelling: declared": "",
	} {
		expectWarning(t, "f", "subjects: {ev: {max: high}, get: {returns: high}, note: {params: {p: high}}}\nservices: {a: {clearance: high, "+keys+"}}", want)
	}
}

func TestAPathIntoAnEnvelopeThatOnlyTheOtherDirectionOpens(t *testing.T) {
	for subjects, want := range map[string]string{
		`a: {inside: {Body: json}, returns: {Body.ssn: high}}`:                                                            "Body is not under returns_inside",
		`a: {returns_inside: {Body: json}, sealed: {body.ssn: x}}`:                                                        "Body is not under inside",
		`"*": {inside: {Body: json}}, a: {returns_sealed: {Body.ssn: x}}`:                                                 "Body is not under returns_inside",
		`a: {inside: {Body: json}, returns: {Body: high, ssn: high, Other.ssn: high}}`:                                    "",
		`a: {inside: {Body: json}, params: {Body.ssn: high}}`:                                                             "",
		`"*": {returns_inside: {Body: json}}, a: {inside: {Body: json}, params: {Body.a: high}, returns: {Body.b: high}}`: "",
	} {
		expectWarning(t, "f", "secrets: {x: {label: high}}\nsubjects: {"+subjects+"}", want)
	}
}
