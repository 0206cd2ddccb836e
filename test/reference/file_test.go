package reference

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// label is a level and a set of tags. The zero label is the lowest.
type label struct{ level, tags int }

var (
	low, mid, high, top  = label{0, 0}, label{1, 0}, label{2, 0}, label{2, 3}
	lowEU, midEU, midPHI = label{0, 1}, label{1, 1}, label{1, 2}
)

func (a label) flowsTo(b label) bool { return a.level <= b.level && a.tags&^b.tags == 0 }

func (a label) join(b label) label { return label{max(a.level, b.level), a.tags | b.tags} }

func (a label) meet(b label) label { return label{min(a.level, b.level), a.tags & b.tags} }

func (a label) String() string {
	return []string{"low", "mid", "high"}[a.level] + []string{"", "+eu", "+phi", "+eu+phi"}[a.tags]
}

func (a label) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

func parseLabel(text string) label {
	for level := range 3 {
		for tags := range 4 {
			if each := (label{level, tags}); each.String() == text {
				return each
			}
		}
	}
	return label{level: 99}
}

// secrets are the same in every file.
var secrets = map[string]label{"address": mid, "card": high, "token": midPHI}

// file is a sluice.yaml with one sender, and a reader for each of some clearances.
type file struct {
	sender   sender
	readers  []label
	subjects []entry
	releases []release
	rules    []rule
	format   string
	encrypt  bool
}

type sender struct {
	clearance, holds label
	labelling        string
}

// entry is what one pattern under subjects declares, for messages and for replies.
type entry struct {
	pattern string
	max     label
	view    *label
	// The first of each pair is for messages, and the second for replies.
	level  [2]label
	params [2]map[string]label
	sealed [2]map[string]string
}

// release is one entry of the sender's releases. Fields maps a path to a shape.
type release struct {
	pattern string
	isReply bool
	to      label
	fields  map[string]string
	when    map[string]any
	except  []string
	headers []string
	strict  bool
}

// rule is a rule of the policy. It fires on a body whose top-level field has the value.
type rule struct {
	kind  ruleKind
	field string
	value any
	// label is what a classify rule adds.
	label label
}

type ruleKind int

const (
	denySending ruleKind = iota
	denyView
	denyDelivery
	classify
)

// message is what the sender publishes on a subject, or answers to a request on it.
type message struct {
	subject string
	isReply bool
	content
}

// content is a body of maps, slices and scalars, and its headers.
type content struct {
	Body    any
	Headers map[string]string
}

func (c content) String() string { return asJSON(c) }

func asJSON(value any) string {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		panic(err)
	}
	return strings.TrimSpace(text.String())
}

func readerName(clearance label) string { return strings.ReplaceAll(clearance.String(), "+", "-") }

type object = map[string]any

// yaml returns the text of the file. JSON is YAML, so each entry is written as JSON.
func (f *file) yaml() string {
	var text strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&text, format+"\n", args...) }
	line("levels: [low, mid, high]\ntags: [eu, phi]\nencrypt: %t", f.encrypt)
	if f.format == protobuf {
		line("protos: [doc.proto]")
	}
	if len(f.rules) > 0 {
		line("policy: [rules.rego]")
	}
	line("secrets:")
	for _, name := range slices.Sorted(maps.Keys(secrets)) {
		line("  %s: {label: %s, stable: %t}", name, secrets[name], name == "token")
	}
	line("services:")
	for _, clearance := range f.readers {
		line("  %s: {clearance: %s, labelling: declared, show_labels: true}", readerName(clearance), clearance)
	}
	line("  sender:\n    clearance: %s\n    holds: %s\n    labelling: %s", f.sender.clearance, f.sender.holds, f.sender.labelling)
	if len(f.releases) > 0 {
		line("    releases:")
	}
	for _, r := range f.releases {
		line("      - %s", r.yaml())
	}
	line("subjects:")
	for _, e := range f.subjects {
		line("  %q: %s", e.pattern, e.yaml(f.format))
	}
	return text.String()
}

func (r release) yaml() string {
	fields := object{}
	for path, shape := range r.fields {
		if fields[path] = shape; shape == oneOfTwo {
			fields[path] = []string{"audit", "order"}
		}
	}
	key := "subject"
	if r.isReply {
		key = "replies"
	}
	return withoutDefaults(object{key: r.pattern, "to": r.to, "fields": fields, "when": r.when, "except": r.except, "headers": r.headers, "strict": r.strict})
}

func (e entry) yaml(format string) string {
	keys := object{"level": e.level[0], "max": e.max, "params": e.params[0], "sealed": e.sealed[0], "returns": e.level[1], "returns_sealed": e.sealed[1]}
	if len(e.params[1]) > 0 {
		keys["returns"] = e.params[1]
	}
	if e.view != nil {
		keys["view"] = e.view
	}
	if e.pattern == everySubject {
		keys["format"], keys["returns_format"] = format, format
	}
	return withoutDefaults(keys)
}

func withoutDefaults(keys object) string {
	maps.DeleteFunc(keys, func(key string, value any) bool {
		return key != "view" && slices.Contains([]string{"null", "{}", "[]", "false", `"low"`}, asJSON(value))
	})
	return asJSON(keys)
}

func (f *file) rego() string {
	text := "package sluice\n"
	for _, r := range f.rules {
		head := map[ruleKind]string{
			denySending:  `deny contains "sending" if { input.action in {"publish", "reply"}`,
			denyView:     `deny contains "view" if { input.action in {"publish", "reply"}; input.view`,
			denyDelivery: `deny contains "delivery" if { input.action == "deliver"`,
			classify:     fmt.Sprintf(`classify contains %q if { input.service.name == "sender"`, r.label),
		}[r.kind]
		text += fmt.Sprintf("%s; input.payload.%s == %s }\n", head, r.field, asJSON(r.value))
	}
	return text
}
