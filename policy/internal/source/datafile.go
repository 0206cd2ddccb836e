package source

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"path"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/util"
	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/textfile"
	"github.com/sluice/sluice/internal/yamlnode"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// dataDocument is a data file as OPA reads it, with the places where that differs from what its author
// probably meant.
type dataDocument struct {
	File File
	// value is nil if the file is empty.
	value ast.Value
	// Faults are parts that OPA drops, and warnings those that it may misread.
	Faults, Warnings config.Faults
}

// maxDataFindings keeps a large generated file from flooding a log.
const maxDataFindings = 20

func (d *dataDocument) note(list *config.Faults, line int, format string, args ...any) {
	if len(*list) < maxDataFindings {
		*list = append(*list, config.Fault{File: d.File.Name, Line: line, Cause: fmt.Sprintf(format, args...)})
	}
}

func readData(file File) (*dataDocument, error) {
	text, err := textfile.Decode(file.content)
	if err != nil {
		return nil, err
	}
	d := &dataDocument{File: file}
	var decoded any
	switch isJSON := path.Ext(file.within) == ".json" || json.Valid(text); {
	case len(bytes.TrimSpace(text)) == 0:
	case isJSON:
		if err = util.UnmarshalJSON(text, &decoded); err == nil {
			d.checkJSON(text)
		}
	default:
		if err = util.Unmarshal(text, &decoded); err != nil || decoded != nil || hasContent.Match(text) {
			d.checkYAML(text)
		}
	}
	switch syntax, isSyntax := errors.AsType[*json.SyntaxError](err); {
	case err != nil && len(d.Faults) > 0:
		return nil, d.Faults
	case isSyntax:
		d.note(&d.Faults, lineAt(text, syntax.Offset), "not valid data: %v", err)
		return nil, d.Faults
	case err != nil:
		return nil, fmt.Errorf("not valid data: %w", err)
	case decoded == nil && len(d.Faults) == 0:
		d.note(&d.Faults, 0, "the file is empty: write {} for no data")
		fallthrough
	case decoded == nil:
		return d, nil
	}
	d.checkCharacters(text)
	d.value, err = ast.InterfaceToValue(decoded)
	return d, err
}

// hasContent matches a line that is neither blank, a comment nor a document's marker.
var hasContent = regexp.MustCompile(`(?m)^\s*([^\s#-]|-[^-])`)

func lineAt(text []byte, offset int64) int {
	return 1 + bytes.Count(text[:min(int(offset), len(text))], []byte("\n"))
}

// checkJSON finds repeated keys, of which a decoder keeps the last. text is valid.
func (d *dataDocument) checkJSON(text []byte) {
	tokens := json.NewDecoder(bytes.NewReader(text))
	tokens.UseNumber()
	var value func()
	value = func() {
		token, _ := tokens.Token()
		if token != json.Delim('{') && token != json.Delim('[') {
			return
		}
		keys := map[json.Token]bool{}
		for tokens.More() {
			if token == json.Delim('{') {
				key, _ := tokens.Token()
				if keys[key] && len(d.Faults) < maxDataFindings {
					d.note(&d.Faults, lineAt(text, tokens.InputOffset()), "duplicate key %q: merge the two", key)
				}
				keys[key] = true
			}
			value()
		}
		_, _ = tokens.Token()
	}
	value()
}

func (d *dataDocument) checkYAML(text []byte) {
	root, err := config.Document(d.File.Name, text)
	if err != nil {
		d.Faults = syntax.FaultsOf(d.File.Name, err)
		return
	}
	d.checkNode(root)
}

var yamlTags = []string{"!!map", "!!seq", "!!str", "!!int", "!!float", "!!bool", "!!null", "!!merge", "!!timestamp"}

func (d *dataDocument) checkNode(node *yaml.Node) {
	switch tag := node.ShortTag(); {
	case node.Kind == yaml.AliasNode:
	case !slices.Contains(yamlTags, tag):
		d.note(&d.Faults, node.Line, "the tag %q means nothing here: remove it, or quote a value that starts with '!'", tag)
	case node.Kind == yaml.MappingNode:
		d.checkKeys(node)
	case tag == "!!null" && node.Value == "":
		d.note(&d.Warnings, node.Line, "a value is missing, and reads as null: write [] or {} for none, or null if that is meant")
	case node.Style == yaml.FoldedStyle && node.Value == "":
		d.note(&d.Faults, node.Line, `a bare > reads as empty text: write ">"`)
	case (tag == "!!int" || tag == "!!float") && !readsAsTyped(node):
		d.note(&d.Warnings, node.Line, "%.40s reads as the number %s: quote it, or write that", node.Value, scalarOf(node))
	}
	for _, child := range node.Content {
		d.checkNode(child)
	}
}

func (d *dataDocument) checkKeys(mapping *yaml.Node) {
	lines := map[string]int{}
	for pair := range slices.Chunk(mapping.Content, 2) {
		key := yamlnode.Resolve(pair[0])
		name := key.Value
		if tag := key.ShortTag(); tag == "!!int" || tag == "!!float" || tag == "!!bool" {
			// OPA converts a float key with only 32 bits of precision, so a long one changes too.
			if name = scalarOf(key); name != key.Value && (tag == "!!bool" || readsAsTyped(key)) || tag == "!!float" && len(name) > 7 {
				d.note(&d.Warnings, key.Line, "the key %.40s is not read as text, and changes: quote it", key.Value)
			}
		}
		if line, seen := lines[name]; seen {
			d.note(&d.Faults, pair[0].Line, "duplicate key %q: it is already on line %d; merge the two", name, line)
		}
		lines[name] = pair[0].Line
	}
}

// scalarOf returns what YAML makes of a number or boolean.
func scalarOf(node *yaml.Node) string {
	var value any
	if err := node.Decode(&value); err != nil {
		return node.Value
	}
	return fmt.Sprint(value)
}

// readsAsTyped is false for a number such as 007, 0x1F or one of 25 digits, which is likely a name.
func readsAsTyped(node *yaml.Node) bool {
	if !json.Valid([]byte(node.Value)) || !syntax.IsModest([]byte(node.Value)) {
		return false
	}
	typed, typedOK := new(big.Rat).SetString(node.Value)
	read, readOK := new(big.Rat).SetString(scalarOf(node))
	return typedOK && readOK && typed.Cmp(read) == 0
}

// checkCharacters finds what makes a name differ from the one that it looks like.
func (d *dataDocument) checkCharacters(text []byte) {
	number := 0
	for line := range strings.Lines(string(text)) {
		number++
		if path.Ext(d.File.within) != ".json" {
			line, _, _ = strings.Cut(" "+line, " #")
		}
		if at := strings.IndexFunc(line, func(r rune) bool { return r >= utf8.RuneSelf && config.IsInvisible(r) }); at >= 0 {
			character, _ := utf8.DecodeRuneInString(line[at:])
			d.note(&d.Warnings, number, `this line holds the invisible or damaged character %U: type it again, or write it as an escape in double quotes`, character)
		}
	}
}
