package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/textfile"
	"github.com/sluice/sluice/labels"
)

// Load reads a sluice.yaml. Every error is or wraps a [Faults].
func Load(file string) (*System, error) {
	raw, err := ReadFile(file)
	if err != nil {
		return nil, err
	}
	return Parse(file, raw)
}

// brokenSystem is the faults of a sluice.yaml, with the files in which they may be mended.
type brokenSystem struct {
	faults Faults
	named  []string
}

func (b brokenSystem) Error() string        { return b.faults.Error() }
func (b brokenSystem) Unwrap() error        { return b.faults }
func (b brokenSystem) NamedFiles() []string { return b.named }

// Parse is [Load] for a file that has been read already. Its error has the method [System.NamedFiles] too.
func Parse(file string, raw []byte) (*System, error) {
	r := &reader{system: &System{File: file, byName: map[string]*Service{}}, reported: map[Fault]bool{}}
	if root := r.document(raw); root != nil {
		r.root(root)
		r.system.link()
		r.checkOneService("to", "goes to", func(entry *Subject) string { return entry.To })
		r.checkOneService("history", "has the history of", func(entry *Subject) string { return entry.History })
		r.checkSealedFields()
		r.checkFormats()
		r.checkProtoPaths()
		r.checkReleases()
		r.checkUnwrapped()
		for _, service := range r.system.Services {
			service.applyProfiles()
		}
	}
	if len(r.faults) > 0 {
		slices.SortStableFunc(r.faults, func(a, b Fault) int { return cmp.Compare(a.Line, b.Line) })
		return nil, brokenSystem{r.faults, r.system.NamedFiles()}
	}
	r.findWarnings()
	return r.system, nil
}

func (r *reader) document(raw []byte) *yaml.Node {
	text, err := textfile.Decode(raw)
	if bad, ok := errors.AsType[*textfile.EncodingError](err); ok {
		r.fault(bad.Line, "this is not UTF-8 text: save the file as UTF-8")
		return nil
	}
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	var root *yaml.Node
	for {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			if root == nil {
				r.fault(0, "the file is empty: 'sluice init' writes a starter")
			}
			return root
		case err != nil:
			r.syntaxFault(err, text)
			return nil
		case isEmpty(document.Content[0]):
		case root != nil:
			r.fault(document.Line, "a second YAML document starts here: remove the '---' and merge the two")
			return root
		default:
			root = document.Content[0]
		}
	}
}

var (
	syntaxMessage = regexp.MustCompile(`(?s)^yaml: (?:line (\d+): )?(.*)`)
	bareWildcard  = regexp.MustCompile(`(?m)(^\s*|[\[{,:-]\s*)(\*([.,:\]]|\s*$)|>\s*[,:\]])`)
	quotedText    = regexp.MustCompile(`"[^"]*"|'[^']*'`)
	bareRegexp    = regexp.MustCompile(`[\[{,].*:\s+/.*[\[{,].*/`)
	tabIndent     = regexp.MustCompile(`(?m)^ *\t`)
)

const quoteWildcards = `a pattern that starts with a wildcard needs quotes, as in "*.created" or ">"`

func (r *reader) syntaxFault(err error, text []byte) {
	line, cause := 1, err.Error()
	if parts := syntaxMessage.FindStringSubmatch(cause); parts != nil {
		cause = parts[2]
		if number, err := strconv.Atoi(parts[1]); err == nil {
			line = number
		}
	}
	// The parser names the line of the mistake, the one before it, or the start of its block.
	for number, content := range slices.Collect(bytes.Lines(text)) {
		content, _, _ = bytes.Cut(content, []byte("#"))
		switch {
		case bytes.ContainsRune(content, '\u00a0'):
			r.fault(number+1, "not valid YAML: this line holds a no-break space; type a plain one")
			return
		case bytes.HasPrefix(content, []byte("```")):
			r.fault(number+1, "not valid YAML: remove the Markdown fence")
			return
		case number+1 < line || len(bytes.TrimSpace(content)) == 0:
		case tabIndent.Match(content):
			r.fault(number+1, "not valid YAML: indent with spaces, not tabs")
			return
		case bareWildcard.Match(quotedText.ReplaceAll(content, []byte("q"))):
			r.fault(number+1, "not valid YAML: %s", quoteWildcards)
			return
		case bareRegexp.Match(quotedText.ReplaceAll(content, []byte("q"))):
			r.fault(number+1, `not valid YAML: a regular expression needs quotes, as in '/\d{1,4}/'`)
			return
		}
	}
	r.fault(line, "not valid YAML: %s", cause)
}

func (r *reader) root(node *yaml.Node) {
	levels, tags := []string{"low", "high"}, []string(nil)
	levelsLine, tagsLine := node.Line, node.Line
	var secrets, services, subjects *yaml.Node
	var protos, protoPaths *yaml.Node
	r.fields(node, "the file", keys{
		"version": func(value *yaml.Node) {
			if version, ok := r.text(value, "version"); ok && version != "1" {
				r.fault(value.Line, "version %q is not known: this Sluice reads version 1", version)
			}
		},
		"levels":        func(value *yaml.Node) { levels, levelsLine = r.names(value, "levels"), value.Line },
		"tags":          func(value *yaml.Node) { tags, tagsLine = r.names(value, "tags"), value.Line },
		"policy":        func(value *yaml.Node) { r.list(value, "policy", r.policySource) },
		"api_prefixes":  func(value *yaml.Node) { r.list(value, "api_prefixes", r.apiPrefix) },
		"protos":        func(value *yaml.Node) { protos = value },
		"proto_paths":   func(value *yaml.Node) { protoPaths = value },
		"never_release": func(value *yaml.Node) { r.list(value, "never_release", r.detector) },
		"encrypt":       func(value *yaml.Node) { r.system.Encrypt = r.boolean(value, "encrypt") },
		"secrets":       func(value *yaml.Node) { secrets = value },
		"services":      func(value *yaml.Node) { services = value },
		"subjects":      func(value *yaml.Node) { subjects = value },
	})
	r.loadProtos(protos, protoPaths)
	r.system.Messages = new(r.protos)
	r.lattice(levels, levelsLine, tags, tagsLine)
	if secrets != nil {
		r.secrets(secrets)
	}
	if services != nil {
		r.services(services)
	}
	if subjects != nil {
		for _, pair := range r.entries(subjects, "subjects") {
			r.subject(pair)
		}
	}
}

func (r *reader) names(node *yaml.Node, what string) (names []string) {
	r.list(node, what, func(name string, _ int) { names = append(names, name) })
	return names
}

func (r *reader) lattice(levels []string, levelsLine int, tags []string, tagsLine int) {
	_, levelsErr := labels.New(levels, nil)
	if levelsErr != nil {
		r.fault(levelsLine, "%v", levelsErr)
		levels = labels.Default().Levels()
	}
	lattice, err := labels.New(levels, tags)
	if err != nil {
		r.fault(tagsLine, "%v", err)
	} else if levelsErr == nil {
		r.system.Lattice = lattice
	}
}

func (r *reader) policySource(source string, _ int) {
	if !strings.Contains(source, "://") && !filepath.IsAbs(source) {
		source = filepath.Join(filepath.Dir(r.system.File), filepath.FromSlash(source))
	}
	r.system.Policy = append(r.system.Policy, source)
}

func (r *reader) apiPrefix(prefix string, line int) {
	prefix = strings.TrimSuffix(prefix, ".")
	switch {
	case !r.pattern(prefix, line):
	case !subject.IsLiteral(prefix):
		r.fault(line, "API prefix %q has a wildcard: write it as the client's option has it", prefix)
	case subject.IsReserved(prefix + "."):
		r.fault(line, "API prefix %q is reserved: $JS.API and JetStream domains need no entry", prefix)
	default:
		r.system.APIPrefixes = append(r.system.APIPrefixes, prefix)
	}
}

func describe(key, kind, name string) string { return fmt.Sprintf("%s of %s %q", key, kind, name) }
