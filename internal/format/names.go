package format

import (
	"bytes"
	"unicode"
	"unicode/utf8"
)

// This file names the parts of a body for logs. A key can be data too, so one that looks like data is never shown.

const (
	maxNameLength = 40
	maxPathLength = 200
	// maxMembers is the most keys that an object can have without counting as a table of data.
	maxMembers = 100
)

// Matcher finds keys that must not be shown in a log, even if they look like names.
type Matcher interface{ Match(text []byte) bool }

// Name returns key, or "*" if it looks like data: an identifier, an address, a
// number or a sentence. No text that a built-in detector matches looks like a name.
func Name(key []byte) string {
	if !IsName(key) {
		return "*"
	}
	return string(key)
}

// IsName reports whether [Name] shows key.
func IsName(key []byte) bool {
	if len(key) == 0 || len(key) > maxNameLength {
		return false
	}
	digits, capitals := 0, 0
	for i, b := range key {
		switch {
		case 'a' <= b && b <= 'z' || b == '_' || b == '-':
		case 'A' <= b && b <= 'Z':
			if i > 0 && 'a' <= key[i-1] && key[i-1] <= 'z' {
				capitals++
			}
		case '0' <= b && b <= '9' && i > 0:
			digits++
		case b >= utf8.RuneSelf:
			if r, _ := utf8.DecodeRune(key[i:]); utf8.RuneStart(b) && !unicode.IsLetter(r) || !utf8.Valid(key) {
				return false
			}
		case i > 0 || b != '$' && b != '@' && b != '#':
			return false
		}
	}
	return digits <= 3 && digits+capitals <= 5 && (capitals == 0 || !isRandom(key))
}

// isRandom tells an id of letters in both cases from words in camel case. Its runs of letters are short, and many have no vowel.
func isRandom(key []byte) bool {
	const shortestID = 14
	if len(key) < shortestID || bytes.ContainsAny(key, "_-") {
		return false
	}
	isLower := func(at int) bool { return at < len(key) && 'a' <= key[at] && key[at] <= 'z' }
	oddness := 0
	for start, end := 0, 0; start < len(key); start = end {
		for end = start + 1; isLower(end); {
			end++
		}
		// A capital after another, and before no small letter, is part of an abbreviation.
		if end > start+1 || start == 0 || isLower(start-1) {
			oddness++
		}
		if end > start+1 && !bytes.ContainsAny(key[start:end], "aeiouyAEIOUY") {
			oddness++
		}
	}
	return 5*oddness > 2*len(key)
}

// KeysAreData reports whether the keys of object i are data, whatever they look like.
func (t *Tree) KeysAreData(i int) bool {
	if t.IsTable(i) || t.End(i)-i <= maxMembers {
		return t.IsTable(i)
	}
	members := 0
	for child := i + 1; child < t.End(i); child = t.End(child) {
		members++
	}
	return members > maxMembers
}

// WalkPaths calls visit with the path of each value but the root, and enters the value if visit says so. The
// path has "*" for a key that is data, or that secret matches, and is valid only during the call.
func (t *Tree) WalkPaths(secret Matcher, visit func(i int, path []byte) (enter bool)) {
	t.walkPaths(0, make([]byte, 0, 2*maxPathLength), secret, visit)
}

func (t *Tree) walkPaths(i int, path []byte, secret Matcher, visit func(i int, path []byte) bool) {
	isObject := t.Kind(i) == Object
	keysAreData := isObject && t.KeysAreData(i)
	for child := i + 1; child < t.End(i); child = t.End(child) {
		inner := path
		if isObject && len(path) <= maxPathLength {
			if len(path) > 0 {
				inner = append(inner, '.')
			}
			switch key := t.Key(child); {
			case keysAreData || !IsName(key) || secret.Match(key):
				inner = append(inner, '*')
			case len(inner)+len(key) > maxPathLength:
				inner = append(inner, '>')
			default:
				inner = append(inner, key...)
			}
		}
		if visit(child, inner) && t.Kind(child) >= Object {
			t.walkPaths(child, inner, secret, visit)
		}
	}
}

// PathOf returns the path of one value, as [Tree.WalkPaths] spells it.
func (t *Tree) PathOf(node int, secret Matcher) (found string) {
	t.WalkPaths(secret, func(i int, path []byte) bool {
		if i == node {
			found = string(path)
		}
		return i < node && node < t.End(i)
	})
	return found
}
