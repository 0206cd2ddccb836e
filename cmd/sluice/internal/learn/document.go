package learn

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/textfile"
	"github.com/sluice/sluice/internal/yamlnode"
)

// document is a sluice.yaml that can be added to without losing its comments.
type document struct {
	file *yaml.Node
	root mapping
}

// mapping is a YAML mapping without aliases or merges.
type mapping struct {
	*yaml.Node
	at map[string]int // each key's index in Content
}

// parseDocument reads a file that the loader has accepted.
func parseDocument(raw []byte) (*document, error) {
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, err
	}
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var file yaml.Node
		if err := decoder.Decode(&file); err != nil {
			return nil, err
		}
		if file.Content[0].Kind == yaml.MappingNode {
			file.Content[0] = yamlnode.Expand(file.Content[0]) // so that a change to one service reaches no other
			return &document{&file, asMapping(file.Content[0])}, nil
		}
	}
}

// asMapping indexes a node by its keys. It first turns an empty value into an empty mapping.
func asMapping(node *yaml.Node) mapping {
	if node.Kind != yaml.MappingNode {
		node.Kind, node.Tag, node.Value = yaml.MappingNode, "", ""
	}
	m := mapping{node, map[string]int{}}
	for i := 0; i < len(node.Content); i += 2 {
		m.at[node.Content[i].Value] = i
	}
	return m
}

func (m mapping) get(key string) *yaml.Node {
	if i, ok := m.at[key]; ok {
		return m.Content[i+1]
	}
	return nil
}

func (m mapping) set(key string, value *yaml.Node) {
	if i, ok := m.at[key]; ok {
		value.LineComment, m.Content[i+1] = m.Content[i+1].LineComment, value
		return
	}
	m.at[key] = len(m.Content)
	m.Content = append(m.Content, scalar(key), value)
}

// block returns the mapping under key, and adds one if there is none. The mapping will be written with a line for each
// entry.
func (m mapping) block(key string) mapping {
	if m.get(key) == nil {
		m.set(key, &yaml.Node{})
	}
	inner := asMapping(m.get(key))
	if keyNode := m.Content[m.at[key]]; keyNode.LineComment == "" {
		keyNode.LineComment, inner.LineComment = inner.LineComment, ""
	}
	m.Style, inner.Style = 0, 0
	return inner
}

// peek returns the mapping under key, or an empty one, and changes nothing.
func (m mapping) peek(key string) mapping {
	if node := m.get(key); node != nil && node.Kind == yaml.MappingNode {
		return asMapping(node)
	}
	return asMapping(&yaml.Node{})
}

// line returns the mapping under key. If there is none, it adds one that will be written on a single line.
func (m mapping) line(key string) mapping {
	if m.get(key) == nil {
		m.set(key, &yaml.Node{Style: yaml.FlowStyle})
	}
	return asMapping(m.get(key))
}

// list returns the sequence under key, and adds one if there is none. A single value there becomes its first item. The
// sequence will be written with a line for each item.
func (m mapping) list(key string) *yaml.Node {
	if old := m.get(key); old == nil {
		m.set(key, &yaml.Node{Kind: yaml.SequenceNode})
	} else if old.Kind != yaml.SequenceNode {
		m.Content[m.at[key]+1] = &yaml.Node{Kind: yaml.SequenceNode, Content: []*yaml.Node{old}}
	}
	m.get(key).Style = 0
	return m.get(key)
}

// setBefore adds a new key ahead of the key next, which must exist.
func (m mapping) setBefore(next, key string, value *yaml.Node) {
	name, at := scalar(key), m.at[next]
	if at == 0 { // a comment above the first key is about the whole file, so it stays at the top
		name.HeadComment, m.Content[0].HeadComment = m.Content[0].HeadComment, ""
	}
	m.Content = slices.Insert(m.Content, at, name, value)
	maps.Copy(m.at, asMapping(m.Node).at)
}

func scalar(text string) *yaml.Node {
	node := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
	if text == "<<" {
		node.Style = yaml.DoubleQuotedStyle // the encoder would leave it bare, as a merge
	}
	return node
}

func yes() *yaml.Node { return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!bool", Value: "true"} }

func newMapping() mapping { return asMapping(&yaml.Node{}) }

// mostOnOneLine is how many characters a mapping or list may take on one line.
const mostOnOneLine = 100

// fitted writes a mapping or list on one line if it fits, and else with a line for each entry.
func fitted(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.ScalarNode {
		return node
	}
	if node.Style = yaml.FlowStyle; widthOf(node) > mostOnOneLine {
		node.Style = 0
		for _, inner := range node.Content {
			fitted(inner)
		}
	}
	return node
}

func widthOf(node *yaml.Node) int {
	width := len(node.Value) + len(", ")
	for _, inner := range node.Content {
		width += widthOf(inner)
	}
	return width
}

func sequence(items []string) *yaml.Node { return fitted(flowSequence(items)) }

func oneOrMore(items []string) *yaml.Node {
	if len(items) == 1 {
		return scalar(items[0])
	}
	return sequence(items)
}

func flowSequence(items []string) *yaml.Node {
	node := &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
	for _, item := range items {
		node.Content = append(node.Content, scalar(item))
	}
	return node
}

// yamlText returns text as it must be typed inside braces.
func yamlText(text string) string {
	list, _ := yaml.Marshal(flowSequence([]string{text})) // a list of one string cannot fail
	return strings.TrimSuffix(strings.TrimPrefix(string(list), "["), "]\n")
}

func (d *document) encode() (string, error) {
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	err := errors.Join(encoder.Encode(d.file), encoder.Close())
	return out.String(), err
}
