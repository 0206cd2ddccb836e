package fields

import (
	"bytes"
	"encoding/json"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// scanner finds params in JSON without building a tree, as it runs on every
// message of a subject that has any. It takes a repeated key for what it is.
type scanner struct {
	// path is the dotted keys that lead to the value being read.
	path []byte
	open []container
}

type container struct {
	isArray bool
	// pathLength is that of the path to the container itself.
	pathLength int
}

func (f *scanner) held(params []config.Param, body []byte) (label labels.Label) {
	// The walk comes first, as it bounds the depth that the validator recurses to.
	if !f.walk(body, params, &label) || !gjson.ValidBytes(body) {
		return config.JoinParams(params)
	}
	return label
}

// walk joins into label the params found in body, if that is valid JSON. It
// reports false if it cannot tell.
func (f *scanner) walk(body []byte, params []config.Param, label *labels.Label) bool {
	f.path, f.open = f.path[:0], f.open[:0]
	objects, expectKey := 0, false
	for i := 0; i < len(body); i++ {
		switch b := body[i]; {
		case b <= ' ':
		case b == '{' || b == '[':
			if len(f.open) == MaxDepth {
				return false
			}
			f.open = append(f.open, container{b == '[', len(f.path)})
			if expectKey = b == '{'; expectKey {
				objects++
			}
		case len(f.open) == 0:
			return false
		case b == '}' || b == ']':
			if b == '}' {
				objects--
			}
			f.path = f.path[:f.open[len(f.open)-1].pathLength]
			f.open, expectKey = f.open[:len(f.open)-1], false
		case b == ',':
			expectKey = !f.open[len(f.open)-1].isArray
		case objects == 0:
			return false // a value with no name could be any field's
		case b == '"':
			end := stringEnd(body, i)
			if end < 0 || expectKey && !f.enter(body[i:end+1]) {
				return false
			}
			if expectKey {
				f.match(params, label)
			}
			i, expectKey = end, false
		}
	}
	return true
}

// stringEnd returns the index of the quote that closes the string opened at start, or -1.
func stringEnd(body []byte, start int) int {
	for end := start; ; {
		length := bytes.IndexByte(body[end+1:], '"')
		if length < 0 {
			return -1
		}
		end += 1 + length
		backslashes := 0
		for body[end-1-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return end
		}
	}
}

// enter makes the quoted key the last of the path.
func (f *scanner) enter(quoted []byte) bool {
	f.path = append(f.path[:f.open[len(f.open)-1].pathLength], '.')
	if bytes.IndexByte(quoted, '\\') < 0 {
		f.path = append(f.path, quoted[1:len(quoted)-1]...)
		return true
	}
	var key string
	if json.Unmarshal(quoted, &key) != nil {
		return false
	}
	f.path = append(f.path, key...)
	return true
}

func (f *scanner) match(params []config.Param, label *labels.Label) {
	for depth, from := range f.open {
		if depth > 0 && !from.isArray {
			continue
		}
		path := f.path[from.pathLength+1:]
		for _, param := range params {
			if !param.Label.FlowsTo(*label) && leadsInto(path, param.Name) {
				*label = label.Join(param.Label)
			}
		}
	}
}

// leadsInto reports whether path is name, or lies below it by way of a dotted key.
func leadsInto(path []byte, name string) bool {
	if len(path) > 0 && path[0]|name[0] < utf8.RuneSelf && path[0]|0x20 != name[0]|0x20 {
		return false // the common case, quickly
	}
	// A folded letter takes at most three times the bytes of its twin.
	for end := range min(len(path), 3*len(name)) + 1 {
		if (end == len(path) || path[end] == '.') && bytes.EqualFold(path[:end], []byte(name)) {
			return true
		}
	}
	return false
}
