package view_test

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/sluice/sluice/internal/view"
)

func TestProtobuf(t *testing.T) {
	const anyValue = `{"@type": "type.googleapis.com/google.protobuf.StringValue", "value": "secret"}`
	for _, c := range []struct{ release, body, want string }{
		{`fields: [id, displayName, friend.display_name, scores, notes.a, by_id.-1.id]`,
			`{"id": "-9007199254740993", "displayName": "x", "cardNumber": "y", "friend": {"displayName": "z", "id": 1}, "scores": [-1, 2], "notes": {"a": "1", "b": "2"}, "byId": {"-1": {"id": 3, "zone": 4}}}`,
			`{"id": "-9007199254740993", "displayName": "x", "friend": {"displayName": "z"}, "scores": [-1, 2], "notes": {"a": "1"}, "byId": {"-1": {"id": 3}}}`},
		{`fields: [">"], except: [cardNumber]`, `{"team": [{"cardNumber": "y", "id": 1}], "detail": ` + anyValue + `}`, `{"team": [{"id": 1}]}`},
		{`fields: [extra.a.b]`, `{"extra": {"a": [{"b": null, "c": 1}, {"b": [1.5, "x", true]}], "d": 1}}`, `{"extra": {"a": [{"b": null}, {"b": [1.5, "x", true]}]}}`},
		{`fields: {created_at: any, nickname: text}`, `{"createdAt": "2026-01-02T03:04:05.5Z", "nickname": "x", "id": 1}`, `{"createdAt": "2026-01-02T03:04:05.5Z", "nickname": "x"}`},
		{`fields: {"*": hidden, extra.a: hidden}`, `{"id": 1, "displayName": "x", "roles": ["x"], "friend": {"id": 1}, "nickname": "x", "extra": {"a": 1}}`,
			`{"displayName": "[withheld]", "nickname": "[withheld]", "extra": {"a": "[withheld]"}}`},
		{`fields: [roles, notes.*]`, `{"roles": ["a", "a@example.org"], "notes": {"a@example.org": "x", "b": "a@example.org"}}`, `{"roles": ["a", "[withheld]"], "notes": {"b": "[withheld]"}}`},
		{`fields: {plan: [PRO], friend.plan: [1]}`, `{"plan": "PRO", "friend": {"plan": "PRO"}}`, `whole`},
		{`fields: {plan: [PRO]}`, `{"plan": 7}`, `none`},
		{`when: {active: false, plan: FREE}, fields: [id]`, `{"id": 1}`, `whole`},
		{`when: {active: false}`, `{}`, `whole`},
		{`when: {active: true}, fields: [id]`, `{"id": 1}`, `none`},
		{`when: {friend.active: false}, fields: [id]`, `{"id": 1}`, `none`},
		{`when: {plan: 0}`, `{}`, `whole`},
		{`when: {plan: 1}`, `{}`, `none`},
		{`when: {active: 0}`, `{}`, `none`},
		{`when: {display_name: 0}`, `{}`, `none`},
		{`when: {displayName: x}`, `{"displayName": "x"}`, `whole`},
		{`fields: {plan: number}`, `{"plan": "PRO"}`, `whole`},
		{`fields: {plan: [0]}`, `{"plan": "PRO"}`, `none`},

		// A time is one value, and so is a wrapper, though the .proto file gives it a field.
		{`fields: {created_at: number}`, `{"createdAt": "2026-01-02T03:04:05.5Z"}`, `whole`},
		{`fields: ["*"]`, `{"createdAt": "1970-01-01T00:00:00Z"}`, `whole`},
		{`fields: [created_at.seconds]`, `{"createdAt": "2026-01-02T03:04:05.5Z"}`, `{"createdAt": "2026-01-02T03:04:05Z"}`},
		{`fields: [nickname.value]`, `{"nickname": "x"}`, `whole`},
		{`fields: [nickname.*]`, `{"nickname": "x"}`, `whole`},
		{`fields: [nickname.>]`, `{"nickname": "x"}`, `whole`},
		{`fields: ["*.value.a", "*.*.id"]`, `{"nickname": "x"}`, `{}`},
		{`when: {nickname.value: x}`, `{"nickname": "x"}`, `whole`},
	} {
		views, whyNot := newRig(t, "format: shop.User", c.release).send("", marshal(t, user(t, c.body)))
		switch {
		case (len(views) == 0) != (c.want == "none"):
			t.Errorf("%s of %s: %d views; %s", c.release, c.body, len(views), whyNot)
		case len(views) == 0:
		case (views[0].Kind == view.Whole) != (c.want == "whole"):
			t.Errorf("%s of %s: whole is %v", c.release, c.body, views[0].Kind == view.Whole)
		case views[0].Kind != view.Whole && !proto.Equal(unmarshalUser(t, views[0].Body), user(t, c.want)):
			t.Errorf("%s\n got %v\nwant %s", c.release, unmarshalUser(t, views[0].Body), c.want)
		}
	}
}

func TestNoBinarySpellingAddsToAView(t *testing.T) {
	const wrong, twice = "none: the body is not the protobuf message", "none: the body has the same key twice"
	for _, c := range []struct{ format, body, want string }{
		{"shop.User", "\x12\x01a", "whole"},
		{"shop.User", "\x12\x06secret\x12\x01a", twice},
		{"shop.User", "\x7a\x06secret\x80\x01\x01", twice},
		{"shop.User", "\x52\x06\x0a\x01k\x12\x01a\x52\x06\x0a\x01k\x12\x01b", twice},
		{"shop.User", "\x52\x08\x0a\x01k\x12\x01a\x18\x01", wrong},
		{"shop.User", "\x12\x01a\xfa\x01\x06secret", "\x12\x01a less #31"},
		{"shop.User", "\xfa\x01\x06secret", wrong},
		{"shop.User", "\x0a\x06secret", wrong},
		{"shop.User", "\x28\x7f", "\x28\x01 less (spelling)"},
		{"shop.User", "\x08\x81\x80\x00", "\x08\x01 less (spelling)"},
		{"shop.User", "\x92\x00\x81\x00a", "\x12\x01a less (spelling)"},
		{"shop.User", "\x32\x01a\x08\x01\x32\x01b\x1a\x01c", "\x08\x01\x32\x01a\x32\x01b less card_number"},
		{"shop.User", `{"id": 1}`, wrong},
		{"msgpack", "\x82\x01\xa1a\xff\xc4\x01b", "whole"},
		{"msgpack", "\x83\x01\xd0\x05\xff\xd6\xff1234\xabcard_number\x01", "\x82\x01\xd0\x05\xff\xd6\xff1234 less card_number"},
		{"msgpack", "\x81\xa1a\xd8\x05secret in an ext", "\x80 less a"},
		{"msgpack", "\x82\xa1a\x01\xd9\x01a\x02", twice},
		{"msgpack", "\x81\x90\x01", "none: the body has a key that is neither"},
		{"msgpack", "\x80secret", "none: the body is not valid MessagePack"},
		{"msgpack", "\xdd\xff\xff\xff\xff", "none: the body is not valid MessagePack"},
		{"msgpack", `{"id": 1}`, "none: the body is not valid MessagePack"},
		{"msgpack", strings.Repeat("\x91", 1<<16), "none: the body is nested"},
	} {
		views, whyNot := newRig(t, "format: "+c.format, `fields: [">"], except: [card_number]`).send("", []byte(c.body))
		if got := describe(t, "", c.body, views, whyNot); got != c.want && (len(views) > 0 || !strings.HasPrefix(got, c.want)) {
			t.Errorf("%.60q\n got %q\nwant %q", c.body, got, c.want)
		}
	}
}
