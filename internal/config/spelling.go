package config

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/sluice/sluice/internal/format"
)

// Any text can be a key of a body, so a path in another tool's syntax, such as JSONPath, is valid here. It
// then matches nothing, and protects nothing. This file recognises such paths, and suggests the right
// spelling.

// otherQuotes are those that a word processor or another language puts round a name.
const otherQuotes = "'`“”‘’„«»"

var (
	regexpSign  = regexp.MustCompile(`^/.+/[a-z]?$|[|^+()\\]|.\$$|\[[^\]]+-[^\]]+\]`)
	quotedIndex = regexp.MustCompile(`\[("[^"]*")\]`)
	arrayIndex  = regexp.MustCompile(`\[[-*:\d]*\]`)
	arrayKey    = regexp.MustCompile(`^(\d+|#)$`)
	edgeQuote   = regexp.MustCompile(`(^|[.\[])[` + otherQuotes + `]|[` + otherQuotes + `]($|[.\]])`)
	anyQuote    = regexp.MustCompile(`["` + otherQuotes + `]`)
)

// misspelling says why a path seems to be in another syntax, and what to write in its place. It returns "" for
// a path that looks right. A key in double quotes is always taken to be meant as it stands.
func misspelling(text string) (problem string) {
	path := format.ParsePath(text)
	var bare []string
	for _, key := range path.Keys {
		if !key.IsQuoted && !key.IsWildcard {
			bare = append(bare, key.Text)
		}
	}
	unquoted := strings.Join(bare, ".")
	if regexpSign.MatchString(unquoted) {
		return "looks like a regular expression: list each name by itself"
	}
	if right := requoted(text); anyQuote.MatchString(unquoted) && right != text {
		return "has quotes that are taken as part of the name: write " + respelled(right)
	}
	switch right := respelled(text); {
	case right != text && right != "":
		return "is not in Sluice's syntax, which joins keys by dots and passes through arrays: write " + right
	case strings.ContainsAny(unquoted, `*>?[]"`):
		return "has a wildcard or an index inside a key, where it is plain text: '*' stands for one whole key, so list each name by itself"
	}
	return ""
}

// requoted returns text with straight double quotes, in pairs, and none round the whole of it.
func requoted(text string) string {
	text = edgeQuote.ReplaceAllString(text, `$1"$2`)
	if inner := strings.Trim(text, `"`); !strings.Contains(inner, `"`) {
		return inner
	}
	if strings.Count(text, `"`)%2 == 1 {
		return text + `"`
	}
	return text
}

// respelled turns JSONPath, a JSON pointer, an index or a misplaced wildcard into a path.
func respelled(text string) string {
	var keys []string
	parsed := format.ParsePath(quotedIndex.ReplaceAllString(text, ".$1")).Keys
	for i, key := range parsed {
		isLast := i == len(parsed)-1
		switch {
		case key.IsQuoted:
			keys = append(keys, fmt.Sprintf("%q", key.Text))
		case key.Text == "**" && isLast:
			keys = append(keys, ">")
		case key.Text == "**" || key.Text == ">" && !isLast:
			keys = append(keys, "*")
		default:
			parts := strings.Split(arrayIndex.ReplaceAllString(key.Text, ""), "/")
			for _, part := range parts {
				// A number by itself is more likely an integer key of MessagePack.
				isIndex := arrayKey.MatchString(part) && len(parsed)+len(parts) > 2
				if part != "" && !isIndex && (i > 0 || part != "$") {
					keys = append(keys, part)
				}
			}
		}
	}
	return strings.Join(keys, ".")
}
