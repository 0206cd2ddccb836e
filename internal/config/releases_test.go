package config_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/sluice/sluice/internal/config"
)

const releasing = oneService + "    releases:\n      - "

func TestFaultsOfViews(t *testing.T) {
	const release = releasing + "{subject: a, "
	for text, want := range map[string]string{
		releasing + "{fields: [a]}":                                             `f:5: an entry in releases of service "lab" names no message`,
		releasing + "a":                                                         "must be a mapping",
		oneService + "    releases:":                                            "has no value",
		releasing + "{subject: $JS.API.>}":                                      "is reserved",
		release + "field: [a]}":                                                 `did you mean "fields"?`,
		release + "fields: [a..b]}":                                             "is not a valid path",
		release + "fields: [\"a\u00a0b\"]}":                                     "is not a valid path",
		release + "fields: 'a, b'}":                                             "has a comma",
		release + "fields: [a.>.b]}":                                            "goes on after '>'",
		release + "fields: [a*]}":                                               "has a wildcard inside a key",
		release + "fields: ['a[0].b']}":                                         "has an index",
		release + "fields: {a: {b: text}}}":                                     "write a nested field as a.b",
		release + "fields: {a: string}}":                                        `unknown shape "string"`,
		release + "fields: {a: /[a-z]{1,2}/}}":                                  "f:5: not valid YAML: a regular expression needs quotes",
		release + "fields: {a: []}}":                                            "allows no value",
		release + "fields: {a: '/a)|(b/'}}":                                     "bad regular expression",
		release + "fields: [a.b], except: [B]}":                                 "both lists",
		release + "except: [a.b]}":                                              "is not the name of one key",
		release + "when: {a.*: 1}}":                                             "has a wildcard",
		release + "body: text, fields: [a]}":                                    "write two entries",
		release + "headers: [X-*]}":                                             "is not a header's name",
		release + "headers: [sluice-level]}":                                    "is Sluice's own",
		release + "to: lwo}":                                                    `unknown level "lwo"`,
		release + "}\nsubjects: {'*': {level: high}}":                           "releases a to low, below the subject's level high",
		"never_release: [emial]":                                                `did you mean "email"?`,
		"never_release: ['/a*/']":                                               "matches the empty text",
		"protos: [nowhere.proto]":                                               "does not exist",
		"subjects: {a: {view: low, level: high}}":                               "has view low, below its level high",
		"subjects: {a: {format: shop.User}}":                                    "listed under the top-level key protos",
		"subjects: {a.*: {format: json}, '*.b': {format: msgpack}}":             "which has another format",
		"subjects: {a: {format: google.protobuf.Timestamp, params: {x: high}}}": `names the field "x", which google.protobuf.Timestamp does not have`,
		unwrapped + ", publishes: [], subscribes: [], releases: {subject: a}}":  "only a sidecar can make a view",
		unwrapped + ", publishes: [a], subscribes: []}\nsubjects: {a: {returns: {b: high}}}": "which returns high",
	} {
		if faults := faultsOf(text); len(faults) != 1 || !strings.Contains(faults.Error(), want) {
			t.Errorf("%q\n got %v\nwant %s", text, []config.Fault(faults), want)
		}
	}
}

func TestViewsAndFormatsOfOverlappingSubjects(t *testing.T) {
	system, err := config.Parse("f", []byte(`
levels: [low, mid, high]
subjects:
  a.>:    {max: high, view: mid, format: msgpack}
  a.open: {view: low, format: json}
  a.top:  {level: high}
  a.b.*:  {params: {x: high}, format: google.protobuf.Struct}
  b.>:    {max: mid}
  b.c:    {max: high, view: low}`))
	if err != nil {
		t.Fatal(err)
	}
	describe := func(terms *config.Terms) string {
		view := "-"
		if terms.HasView {
			view = system.Lattice.Format(terms.View)
		}
		return strings.Join([]string{view, system.Lattice.Format(terms.Readable), terms.Format.String(), terms.ReturnsFormat.String()}, " ")
	}
	for pattern, want := range map[string]string{
		"a.x":    "mid mid msgpack msgpack",
		"a.open": "low low json json",
		"a.top":  "high high msgpack msgpack",
		"a.b.c":  "mid mid google.protobuf.Struct json",
		"a.b.>":  "mid mid msgpack msgpack",
		"a.*":    "high high msgpack msgpack",
		"b.c":    "low low json json",
		"b.*":    "- mid json json",
		"c":      "- low json json",
	} {
		if got := describe(system.Reach(pattern)); got != want {
			t.Errorf("the reach of %s is %s, want %s", pattern, got, want)
		}
		if got := describe(system.Terms([]byte(pattern))); !strings.ContainsAny(pattern, "*>") && got != want {
			t.Errorf("the terms of %s are %s, want %s", pattern, got, want)
		}
	}
}

func TestProtosAreReadWithTheirImports(t *testing.T) {
	dir := t.TempDir()
	set, _ := proto.Marshal(&descriptorpb.FileDescriptorSet{File: []*descriptorpb.FileDescriptorProto{{
		Name: new("old.proto"), Package: new("old"), Dependency: []string{"google/protobuf/empty.proto"},
		MessageType: []*descriptorpb.DescriptorProto{{Name: new("Ping")}},
	}}})
	load := func(protos, money string) (*config.System, error) {
		for name, text := range map[string]string{
			"proto/shop/order.proto":   "\ufeffsyntax = 'proto3'; package shop; import 'common/money.proto'; message Order { common.Money total = 1; }",
			"proto/common/money.proto": "syntax = 'proto3'; package common;\nmessage Money { " + money + " }",
			"twin.proto":               "syntax = 'proto3'; package common; message Money {}",
			"old.binpb":                string(set),
			"notes.txt":                "notes",
		} {
			name = filepath.Join(dir, name)
			if os.MkdirAll(filepath.Dir(name), 0o755) != nil || os.WriteFile(name, []byte(text), 0o644) != nil {
				t.Fatal("cannot write", name)
			}
		}
		return config.Parse(filepath.Join(dir, "sluice.yaml"), []byte("protos: [proto/shop/order.proto, old.binpb, "+protos+"]\n"+
			"subjects: {a: {format: shop.Order, returns_format: common.Money, params: {total.minorUnits: high}}, b: {format: old.Ping}}"))
	}
	first, err := load("proto/common/money.proto", "int64 minor_units = 1;")
	if err != nil || len(first.Protos) != 3 {
		t.Fatal(first, err)
	}
	if second, err := load("", "int64 minor_units = 2;"); err != nil || second.ProtoDigest == first.ProtoDigest {
		t.Errorf("an edited import has the same digest; %v", err)
	}
	for _, c := range [][3]string{
		{"", "int64 minor_units = ;", "money.proto:2:"},
		{"", "int64 cents = 1;", "which shop.Order does not have"},
		{"twin.proto", "int64 minor_units = 1;", "defines differently"},
		{"notes.txt", "int64 minor_units = 1;", "is not a descriptor set"},
	} {
		if _, err := load(c[0], c[1]); err == nil || !strings.Contains(err.Error(), c[2]) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q: got %v", c, err)
		}
	}
}
