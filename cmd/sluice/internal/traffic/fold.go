package traffic

import (
	"regexp"
	"strings"
	"unicode"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
)

const (
	// manySiblings is how many subjects that differ in one token make it an id.
	manySiblings = 20
	// numberedSiblings is how many are enough if the tokens differ only in their digits.
	numberedSiblings = 3
)

// asPattern returns name with a wildcard for each token that a sluice.yaml cannot hold.
func asPattern(name string) string {
	tokens := strings.Split(name, ".")
	for i, token := range tokens {
		if !config.IsPatternToken(token) && (token != ">" || i < len(tokens)-1) {
			tokens[i] = "*"
		}
	}
	return strings.Join(tokens, ".")
}

var (
	// idShape matches a number, a numbered name such as user-7 or p1042, long hex or a UUID, and an e-mail address.
	idShape = regexp.MustCompile(`^(\d+|.*[-_:]\d+|\D*\d{4,}|[[:xdigit:]-]{32,}|.+@.+)$`)
	hexLike = regexp.MustCompile(`^[[:xdigit:]]{8,}$`)
	digits  = regexp.MustCompile(`\d+`)
	version = regexp.MustCompile(`^[vV]\d+$`)
)

func isID(token string) bool {
	const randomLength = 16
	count := func(is func(rune) bool) (n int) {
		for _, r := range token {
			if is(r) {
				n++
			}
		}
		return n
	}
	numbers, upper := count(unicode.IsDigit), count(unicode.IsUpper)
	isRandom := len(token) >= randomLength && (numbers >= 3 || upper >= len(token)/4 && count(unicode.IsLower) >= 3)
	return isRandom || strings.Contains(token, audit.Masked) || idShape.MatchString(token) || numbers > 0 && hexLike.MatchString(token)
}

func foldIDs(pattern string) string {
	tokens := strings.Split(pattern, ".")
	switch {
	case tokens[0] == "_INBOX" && len(tokens) > 1:
		return "_INBOX.>"
	case (tokens[0] == "$KV" || tokens[0] == "$O") && len(tokens) > 2 && tokens[1] != "*":
		return tokens[0] + "." + tokens[1] + ".>"
	}
	// The first token stays: a pattern that starts with a wildcard overlaps nearly all.
	for i := 1; i < len(tokens); i++ {
		if isID(tokens[i]) {
			tokens[i] = "*"
		}
	}
	return strings.Join(tokens, ".")
}

// fold maps each subject to a pattern that has wildcards in place of its ids. It takes the subjects of all services
// together, so that a sender and its receivers get the same pattern.
func fold(names []string) map[string]string {
	folded, depth := map[string]string{}, 0
	for _, name := range names {
		folded[name] = foldIDs(name)
		depth = max(depth, strings.Count(name, "."))
	}
	for position := min(depth, maxFoldDepth); position > 0; position-- {
		foldSiblings(folded, position, numberedSiblings, func(token string) string {
			if version.MatchString(token) {
				return token
			}
			return digits.ReplaceAllString(token, "0")
		})
		foldSiblings(folded, position, manySiblings, func(string) string { return "" })
	}
	return folded
}

// maxFoldDepth keeps one absurdly long subject from costing a pass for each of its tokens.
const maxFoldDepth = 16

// foldSiblings puts a wildcard at position in each group of at least enough patterns that differ only there. Patterns
// are in one group only if family gives the same result for their tokens at that position.
func foldSiblings(folded map[string]string, position, enough int, family func(token string) string) {
	type group struct{ pattern, family string }
	members, groupOf := map[group]map[string]bool{}, map[string]group{}
	for _, pattern := range folded {
		tokens := strings.Split(pattern, ".")
		if !canFold(tokens, position) {
			continue
		}
		kin := family(tokens[position])
		tokens[position] = "*"
		g := group{strings.Join(tokens, "."), kin}
		if members[g] == nil {
			members[g] = map[string]bool{}
		}
		members[g][pattern], groupOf[pattern] = true, g
	}
	for name, pattern := range folded {
		if g, ok := groupOf[pattern]; ok && len(members[g]) >= enough {
			folded[name] = g.pattern
		}
	}
}

// canFold reports whether the token at position may become "*". In a subject that starts with "$", the first two tokens
// stay, since the second names a bucket or an operation.
func canFold(tokens []string, position int) bool {
	return position < len(tokens) && tokens[position] != ">" && (position > 1 || !strings.HasPrefix(tokens[0], "$"))
}
