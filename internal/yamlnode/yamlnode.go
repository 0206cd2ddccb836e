// Package yamlnode follows the aliases and merge keys in a tree of YAML nodes.
package yamlnode

import (
	"slices"

	"go.yaml.in/yaml/v3"
)

// Resolve returns the node that an alias stands for, and any other node itself.
func Resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// Expand returns a copy of node with its aliases and merge keys written out, so that a
// change to one part reaches no other. The caller must have refused aliases that loop or multiply.
func Expand(node *yaml.Node) *yaml.Node {
	expanded := *Resolve(node)
	parts := make([]*yaml.Node, len(expanded.Content))
	for i, part := range expanded.Content {
		parts[i] = Expand(part)
	}
	if expanded.Anchor, expanded.Content = "", parts; expanded.Kind == yaml.MappingNode {
		expanded.Content = merge(parts)
	}
	return &expanded
}

// merge replaces "<<" among a mapping's keys and values by what it brings in.
// The mapping's own keys win, and then those of the earlier source.
func merge(content []*yaml.Node) (merged []*yaml.Node) {
	var sources []*yaml.Node
	has := map[string]bool{}
	for pair := range slices.Chunk(content, 2) {
		switch key, value := pair[0], pair[1]; {
		case key.Tag != "!!merge":
			merged, has[key.Value] = append(merged, key, value), true
		case value.Kind == yaml.SequenceNode:
			sources = value.Content
		default:
			sources = []*yaml.Node{value}
		}
	}
	for _, source := range sources {
		for pair := range slices.Chunk(source.Content, 2) {
			if key := pair[0].Value; !has[key] {
				merged, has[key] = append(merged, pair...), true
			}
		}
	}
	return merged
}
