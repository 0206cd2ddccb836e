package detect

import (
	"bytes"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// fileEndings follow an @ in names such as logo@2x.png and getty@tty1.service. None is a top-level domain.
var fileEndings = []string{"avif", "css", "gif", "jpeg", "jpg", "js", "json", "png", "service", "svg", "tgz", "webp"}

// hasEmail finds local@domain.tld, in any script.
func hasEmail(text []byte) bool {
	for {
		before, after, found := bytes.Cut(text, []byte("@"))
		if !found {
			return false
		}
		if endsWithMailbox(before) && startsWithDomain(after) {
			return true
		}
		text = after
	}
}

func inMailbox(r rune) bool { return inLabel(r) || strings.ContainsRune("._%+", r) }
func inLabel(r rune) bool   { return inName(r) || unicode.IsDigit(r) || r == '-' }

// inName counts a byte that is not UTF-8 as a letter, which it may be in Latin-1.
func inName(r rune) bool { return unicode.IsLetter(r) || unicode.IsMark(r) || r == utf8.RuneError }

func endsWithMailbox(text []byte) bool {
	// The user of git@example.org:shop.git is no person.
	if before, isGit := bytes.CutSuffix(text, []byte("git")); isGit {
		last, size := utf8.DecodeLastRune(before)
		return size > 0 && inMailbox(last)
	}
	// A quote closes a mailbox in "ada l"@example.org, but opens a handle in by="@ada.dev".
	last, size := utf8.DecodeLastRune(bytes.TrimRight(text, `"'`))
	return size > 0 && inMailbox(last)
}

// startsWithDomain reports whether text starts with a domain name: some label after the first must be a
// possible top-level domain. Anything may follow, as in ada@example.org.png.
func startsWithDomain(text []byte) bool {
	if isVersion(text) {
		return false
	}
	for isFirst := true; ; isFirst = false {
		label := text[:len(text)-len(bytes.TrimLeftFunc(text, inLabel))]
		if !isFirst && isTopLevel(label) {
			return true
		}
		if len(label) == 0 || len(label) == len(text) || text[len(label)] != '.' {
			return false
		}
		text = text[len(label)+1:]
	}
}

// isVersion reports whether text starts as the version in left-pad@1.3.0-rc.final does.
func isVersion(text []byte) bool {
	text = bytes.TrimPrefix(text, []byte("v"))
	for range 2 {
		digits := run(text, isDigit)
		if digits == 0 || digits == len(text) || text[digits] != '.' {
			return false
		}
		text = text[digits+1:]
	}
	return run(text, isDigit) > 0
}

func isTopLevel(label []byte) bool {
	letters := label[:len(label)-len(bytes.TrimLeftFunc(label, inName))]
	return utf8.RuneCount(letters) >= 2 &&
		!slices.ContainsFunc(fileEndings, func(ending string) bool { return bytes.EqualFold(letters, []byte(ending)) })
}
