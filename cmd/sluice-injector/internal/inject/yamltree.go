package inject

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// child returns the node at a path of keys and indexes, or nil.
func child(node *yaml.Node, path ...string) *yaml.Node {
	for _, step := range path {
		at := position(node, step)
		if at < 0 || at == len(node.Content) {
			return nil
		}
		node = node.Content[at]
	}
	return node
}

// position returns where in node.Content a key's value or an index is, or -1.
// For a list it may be the length.
func position(node *yaml.Node, step string) int {
	switch node.Kind {
	case yaml.MappingNode:
		for at := 1; at < len(node.Content); at += 2 {
			if node.Content[at-1].Value == step {
				return at
			}
		}
	case yaml.SequenceNode:
		if at, err := strconv.Atoi(step); err == nil && at <= len(node.Content) {
			return at
		}
	}
	return -1
}

func scalar(node *yaml.Node, path ...string) string {
	if found := child(node, path...); found != nil && found.Tag != "!!null" {
		return found.Value
	}
	return ""
}

// apply carries out one of the injector's own operations, whose paths need no unescaping.
func apply(root *yaml.Node, step operation) error {
	path := strings.Split(step.Path, "/")[1:]
	parent, last := child(root, path[:len(path)-1]...), path[len(path)-1]
	if parent == nil || parent.Kind != yaml.MappingNode && position(parent, last) < 0 {
		return fmt.Errorf("%s is not where Kubernetes has it: check the spelling and indentation", step.Path)
	}
	at := position(parent, last)
	if step.Op == "remove" {
		parent.Content = slices.Delete(parent.Content, at, at+1)
		return nil
	}
	var document yaml.Node
	if err := yaml.Unmarshal(step.Value, &document); err != nil {
		return err
	}
	value := document.Content[0]
	blockStyle(value)
	if parent.Style == yaml.FlowStyle {
		parent.Style = 0
	}
	switch {
	case at < 0:
		parent.Content = append(parent.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: last}, value)
	case step.Op == "add" && parent.Kind == yaml.SequenceNode:
		parent.Content = slices.Insert(parent.Content, at, value)
	default:
		old := parent.Content[at]
		value.HeadComment, value.FootComment = old.HeadComment, old.FootComment
		if value.Kind == yaml.ScalarNode {
			value.LineComment = old.LineComment
			if old.Style == yaml.LiteralStyle {
				value.Style = old.Style
			}
		}
		parent.Content[at] = value
	}
	return nil
}

// blockStyle turns JSON's look into YAML's. Text keeps its quotes where the
// YAML 1.1 of Kubernetes would read it as something else, such as "on".
func blockStyle(node *yaml.Node) {
	if node.Style == yaml.FlowStyle {
		node.Style = 0
	}
	var plain yaml.Node
	if node.Style == yaml.DoubleQuotedStyle && node.Tag == "!!str" && plain.Encode(node.Value) == nil && plain.Style == 0 {
		node.Style = 0
	}
	for _, part := range node.Content {
		blockStyle(part)
	}
}
