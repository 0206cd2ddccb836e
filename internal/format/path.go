package format

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// MaxPathParts is the most dotted parts that a [Path] may have.
const MaxPathParts = 62

// Path leads to values in a body. It is keys joined by dots, and passes through
// arrays. "*" is any one key, a final ">" is everything below, and a key in double
// quotes stands for itself, as in attrs."user.email".
type Path struct {
	Keys []Key
	// parts is Keys with each key cut at its dots, for a generous match.
	parts []Key
}

// Key is one step of a [Path].
type Key struct {
	// Text is without quotes. For a wildcard it is "*" or ">".
	Text       string
	IsWildcard bool
	IsQuoted   bool
}

// IsRest reports whether k is the ">" that stands for everything below.
func (k Key) IsRest() bool { return k.IsWildcard && k.Text == ">" }

// ParsePath reads a path. Whatever is no wildcard and no well-quoted key is a plain
// key, even an empty one, so the caller decides what to refuse.
func ParsePath(text string) *Path {
	p := new(Path)
	for more := true; more; {
		var key Key
		key, text, more = cutKey(text)
		if p.Keys = append(p.Keys, key); key.IsWildcard {
			p.parts = append(p.parts, key)
			continue
		}
		for part := range strings.SplitSeq(key.Text, ".") {
			p.parts = append(p.parts, Key{Text: part})
		}
	}
	return p
}

func cutKey(text string) (key Key, rest string, more bool) {
	if quoted, err := strconv.QuotedPrefix(text); err == nil && text[0] == '"' {
		unquoted, _ := strconv.Unquote(quoted) // QuotedPrefix has checked it
		if rest, more = strings.CutPrefix(text[len(quoted):], "."); more || rest == "" {
			return Key{Text: unquoted, IsQuoted: true}, rest, more
		}
	}
	key.Text, rest, more = strings.Cut(text, ".")
	key.IsWildcard = key.Text == "*" || key.Text == ">" && !more
	return key, rest, more
}

// IsTooLong reports whether p has more than [MaxPathParts] parts. A [Finder] cannot look for it.
func (p *Path) IsTooLong() bool { return len(p.parts) > MaxPathParts }

// HasWildcard reports whether p can lead to keys that it does not name.
func (p *Path) HasWildcard() bool {
	return slices.ContainsFunc(p.Keys, func(key Key) bool { return key.IsWildcard })
}

// EndsInRest reports whether p ends in ">".
func (p *Path) EndsInRest() bool { return p.Keys[len(p.Keys)-1].IsRest() }

// Names reports whether p spells out key, in any case, so that showing the key tells nothing new.
func (p *Path) Names(key []byte) bool {
	room := 0
	for _, own := range p.parts {
		room += utf8.UTFMax * (len(own.Text) + len("."))
	}
	if len(key) > room { // so long a key can only repeat the path's keys, and checking it for each value under it would be slow
		return false
	}
	for part := range bytes.SplitSeq(key, []byte(".")) {
		if !slices.ContainsFunc(p.parts, func(own Key) bool { return !own.IsWildcard && equalFold(part, own.Text) }) {
			return false
		}
	}
	return true
}

// Covers reports whether all that inner leads to is, or lies inside, something that p leads to.
func (p *Path) Covers(inner *Path) bool {
	for i, part := range p.parts {
		if i == len(inner.parts) || !part.IsWildcard && part != inner.parts[i] {
			return false
		}
	}
	return true
}

// Overlaps reports whether p and other, matched generously, can lead to the same value.
func (p *Path) Overlaps(other *Path) bool {
	for i := range min(len(p.parts), len(other.parts)) {
		a, b := p.parts[i], other.parts[i]
		if a.IsRest() || b.IsRest() {
			return true
		}
		if !a.IsWildcard && !b.IsWildcard && !strings.EqualFold(a.Text, b.Text) {
			return false
		}
	}
	return len(p.parts) == len(other.parts)
}

func equalFold(key []byte, name string) bool {
	return !startUnlike(key, name) && (string(key) == name || bytes.EqualFold(key, []byte(name)))
}

// startUnlike quickly tells most keys from a name: those that start with another ASCII letter, in any case.
func startUnlike(key []byte, name string) bool {
	return len(key) > 0 && len(name) > 0 && key[0]|name[0] < 0x80 && key[0]|0x20 != name[0]|0x20
}
