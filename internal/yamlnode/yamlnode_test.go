package yamlnode

import (
	"testing"

	"go.yaml.in/yaml/v3"
)

func TestExpand(t *testing.T) {
	for text, want := range map[string]string{
		`[&a {x: 1}, *a]`:              `[{x: 1}, {x: 1}]`,
		`[&a x, {*a : 1}]`:             `[x, {x: 1}]`,
		`{<<: {x: 1, z: 1}, x: 2}`:     `{x: 2, z: 1}`,
		`{<<: [{x: 1}, {x: 2, z: 2}]}`: `{x: 1, z: 2}`,
		`[&a {<<: {x: 1}}, {<<: *a}]`:  `[{x: 1}, {x: 1}]`,
		`{<<: {80: a, "81": b}}`:       `{80: a, "81": b}`,
		`{"<<": {x: 1}}`:               `{"<<": {x: 1}}`,
		`{a: <<, <<: {x: 1}}`:          `{a: <<, x: 1}`,
	} {
		var document yaml.Node
		if err := yaml.Unmarshal([]byte(text), &document); err != nil {
			t.Fatal(err)
		}
		if got, err := yaml.Marshal(Expand(&document)); err != nil || string(got) != want+"\n" {
			t.Errorf("%s: got %s, %v; want %s", text, got, err, want)
		}
	}
}

func TestAChangeToAnExpandedAliasReachesNoOther(t *testing.T) {
	var document yaml.Node
	if err := yaml.Unmarshal([]byte(`[&a [x], *a]`), &document); err != nil {
		t.Fatal(err)
	}
	lists := Expand(document.Content[0]).Content
	if lists[1].Content[0].Value = "changed"; lists[0].Content[0].Value != "x" || document.Content[0].Content[0].Content[0].Value != "x" {
		t.Error("the copies share a node")
	}
}
