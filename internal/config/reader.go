package config

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/suggest"
	"github.com/sluice/sluice/internal/yamlnode"
	"github.com/sluice/sluice/labels"
)

// reader walks YAML nodes and collects faults instead of stopping at the first.
// It takes scalars as the text that was typed, so `off` and `1` are names.
type reader struct {
	system *System
	faults Faults
	// reported keeps a fault under an anchor from being listed for each alias.
	reported map[Fault]bool
	// visited bounds the work that nested aliases can multiply.
	visited int

	protos format.Protos
	// protosFailed is set if a protobuf file did not load, so that its messages are not also reported as
	// unknown formats.
	protosFailed bool
	// profiles holds those that were loaded, by name or path.
	profiles map[string]*Profile
	// regexps holds those that were compiled, as aliases repeat a shape many times.
	regexps map[string]*regexp.Regexp
}

const (
	maxVisited = 5_000_000
	// maxSearchedFaults is the number of faults after which no more "did you mean" hints are computed for
	// service names.
	maxSearchedFaults = 200
)

type entry struct{ key, value *yaml.Node }

func (r *reader) fault(line int, format string, args ...any) {
	if r.visited > maxVisited+1 {
		return // the rest of the file was not read, so further faults would be false
	}
	if fault := (Fault{r.system.File, line, fmt.Sprintf(format, args...)}); !r.reported[fault] {
		r.reported[fault] = true
		r.faults = append(r.faults, fault)
	}
}

// resolve follows an alias. Once the file has expanded too far, every node reads as empty.
func (r *reader) resolve(node *yaml.Node) *yaml.Node {
	if r.visited++; r.visited > maxVisited {
		if r.visited == maxVisited+1 {
			r.fault(node.Line, "aliases expand to more than %d values: write them out", maxVisited)
		}
		return &yaml.Node{Kind: yaml.ScalarNode, Line: node.Line}
	}
	return yamlnode.Resolve(node)
}

func isEmpty(node *yaml.Node) bool {
	return node.Kind == yaml.ScalarNode && node.Style == 0 && (node.Value == "" || node.Value == "~")
}

// entries returns the pairs of a mapping, less duplicates, with those of "<<" merged in.
func (r *reader) entries(node *yaml.Node, what string) []entry {
	return r.mergedEntries(node, what, 0)
}

func (r *reader) mergedEntries(node *yaml.Node, what string, depth int) []entry {
	const maxMergeDepth = 8
	switch node = r.resolve(node); {
	case isEmpty(node):
		return nil
	case node.Kind != yaml.MappingNode:
		r.fault(node.Line, "%s must be a mapping, such as {key: value}", what)
		return nil
	case depth > maxMergeDepth:
		r.fault(node.Line, "'<<' in %s merges itself or nests too deeply", what)
		return nil
	}
	var own, merged []entry
	firstLine := map[string]int{}
	for pair := range slices.Chunk(node.Content, 2) {
		key, value := r.resolve(pair[0]), pair[1]
		if line, seen := firstLine[key.Value]; seen {
			r.fault(pair[0].Line, "duplicate key %q in %s: it is already on line %d; merge the two", key.Value, what, line)
			continue
		}
		firstLine[key.Value] = key.Line
		switch {
		case key.Kind != yaml.ScalarNode:
			r.fault(key.Line, "a key in %s must be plain text", what)
		case key.Tag != "!!merge":
			own = append(own, entry{key, value})
		case value.Kind == yaml.SequenceNode:
			for _, item := range value.Content {
				merged = append(merged, r.mergedEntries(item, what, depth+1)...)
			}
		default:
			merged = r.mergedEntries(value, what, depth+1)
		}
	}
	for _, pair := range merged {
		if _, seen := firstLine[pair.key.Value]; !seen {
			firstLine[pair.key.Value] = pair.key.Line
			own = append(own, pair)
		}
	}
	return own
}

// keys maps each key that a mapping may have to what reads its value.
type keys map[string]func(value *yaml.Node)

func (r *reader) fields(node *yaml.Node, what string, known keys) {
	for _, pair := range r.entries(node, what) {
		read, ok := known[pair.key.Value]
		switch {
		case ok:
			read(pair.value)
		case strings.Contains(pair.key.Value, ":"):
			r.fault(pair.key.Line, "unknown key %q in %s: put a space after the ':'", pair.key.Value, what)
		default:
			r.fault(pair.key.Line, "unknown key %q in %s: %s", pair.key.Value, what,
				suggest.Hint(pair.key.Value, slices.Sorted(maps.Keys(known))))
		}
	}
}

func (r *reader) text(node *yaml.Node, what string) (string, bool) {
	switch node = r.resolve(node); {
	case isEmpty(node):
		r.fault(node.Line, "%s has no value: give it one, or remove it", what)
	case node.Kind != yaml.ScalarNode:
		r.fault(node.Line, "%s must be a single value, not a list or mapping", what)
	case node.Style == yaml.FoldedStyle && node.Value == "":
		r.fault(node.Line, "%s is empty: %s", what, quoteWildcards)
	default:
		return node.Value, true
	}
	return "", false
}

// list calls read for each item. A single value counts as a list of one.
func (r *reader) list(node *yaml.Node, what string, read func(text string, line int)) {
	items := []*yaml.Node{r.resolve(node)}
	if items[0].Kind == yaml.SequenceNode {
		items = items[0].Content
	} else if isEmpty(items[0]) {
		r.fault(node.Line, "%s has no value: write [] for an empty list, or remove it", what)
		return
	}
	for _, item := range items {
		if text, ok := r.text(item, "an item of "+what); ok {
			read(text, item.Line)
		}
	}
}

func (r *reader) oneOf(node *yaml.Node, what string, allowed ...string) string {
	text, ok := r.text(node, what)
	if ok && !slices.Contains(allowed, strings.ToLower(text)) {
		r.fault(node.Line, "unknown value %q for %s: %s", text, what, suggest.Hint(text, allowed))
	}
	return strings.ToLower(text)
}

func (r *reader) boolean(node *yaml.Node, what string) bool {
	return r.oneOf(node, what, "true", "false") == "true"
}

// label returns Unknown after a fault.
func (r *reader) label(node *yaml.Node, what string) labels.Label {
	text, ok := r.text(node, what)
	if !ok || r.system.Lattice == nil {
		return labels.Unknown()
	}
	label, err := r.system.Lattice.Parse(text)
	if unknown, ok := errors.AsType[*labels.NameError](err); ok {
		hint := suggest.Hint(unknown.Name, unknown.Known)
		if len(unknown.Known) == 0 {
			hint = "declare it under the top-level key tags"
		}
		r.fault(node.Line, "unknown %s %q in %s: %s", unknown.Kind, unknown.Name, what, hint)
	}
	return label
}

// pattern reports whether text is a valid pattern, and notes a fault if not. It is stricter than the server,
// which takes "lab*" as a literal: in sluice.yaml that would protect nothing.
func (r *reader) pattern(text string, line int) bool {
	if err := subject.Check(text); err != nil {
		r.fault(line, "bad subject pattern %q: %v", text, err)
		return false
	}
	if strings.ContainsFunc(text, IsInvisible) {
		r.fault(line, "bad subject pattern %+q: it holds an invisible or damaged character; type it again", text)
		return false
	}
	for token := range strings.SplitSeq(text, ".") {
		if at := strings.IndexAny(token, "*>"); at >= 0 && len(token) > 1 {
			whole := strings.Trim(token[:at]+"."+token[at:at+1], ".")
			r.fault(line, "bad subject pattern %q: a wildcard must be a whole token; did you mean %q?",
				text, strings.Replace(text, token, whole, 1))
			return false
		}
	}
	return true
}

// IsInvisible reports whether r is what a paste or a wrong code page leaves in a name, which
// would then differ from the subject or field that it appears to protect.
func IsInvisible(r rune) bool { return !unicode.IsPrint(r) || r == unicode.ReplacementChar }

// IsPatternToken reports whether token may stand for itself in a declared pattern.
func IsPatternToken(token string) bool {
	return token != "" && !strings.ContainsAny(token, " .*>") && !strings.ContainsFunc(token, IsInvisible)
}
