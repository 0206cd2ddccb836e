package streams

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/nats-io/nats-server/v2/server"
)

var (
	wildcardCall = regexp.MustCompile(`^(?:\$(\d+)|\{\{\s*[wW]ildcard\s*\(\s*(\d+)\s*\)\s*\}\})$`)
	oneTokenCall = regexp.MustCompile(`^\{\{\s*([pP]artition|[rR]andom|[lL]eft|[rR]ight)\s*\([^{}()]*\)\s*\}\}$`)
)

// rename returns a pattern that covers every subject that a transform makes of
// those in pattern, which lies within the transform's source.
func rename(pattern string, transform server.SubjectTransformConfig) string {
	if transform.Destination == "" {
		return pattern
	}
	tokens := strings.Split(pattern, ".")
	var stars, tail []string
	for i, token := range strings.Split(cmp.Or(transform.Source, ">"), ".") {
		switch {
		case i >= len(tokens):
			return ">"
		case token == "*":
			stars = append(stars, tokens[i])
		case token == ">":
			tail = tokens[i:]
		}
	}
	var renamed []string
	for token := range strings.SplitSeq(transform.Destination, ".") {
		call := wildcardCall.FindStringSubmatch(token)
		switch {
		case call != nil:
			if n, err := strconv.Atoi(call[1] + call[2]); err == nil && n >= 1 && n <= len(stars) {
				renamed = append(renamed, stars[n-1])
			} else {
				renamed = append(renamed, "*")
			}
		case token == ">" && tail != nil:
			renamed = append(renamed, tail...)
		case oneTokenCall.MatchString(token), strings.HasPrefix(token, "$") && isNumber(token[1:]):
			renamed = append(renamed, "*")
		case strings.Contains(token, "{{"):
			renamed = append(renamed, ">") // splits and slices make any number of tokens
		default:
			renamed = append(renamed, token)
		}
	}
	if at := slices.Index(renamed, ">"); at >= 0 {
		renamed = renamed[:at+1]
	}
	return strings.Join(renamed, ".")
}

func isNumber(text string) bool {
	_, err := strconv.Atoi(text)
	return err == nil
}
