// Package subject matches NATS subjects and patterns. In a pattern, the token
// "*" stands for one token and a last token ">" for one or more.
package subject

import (
	"errors"
	"strings"
)

// Subjects that belong to Sluice or to the server.
const (
	// PrivatePrefix starts every reply inbox and consumer delivery subject of a wrapped service.
	PrivatePrefix = "_SLUICE."
	// APIPrefix starts the requests that a sidecar answers itself.
	APIPrefix = "$SLUICE."
	// CallPrefix, followed by a subject, starts a future.
	CallPrefix = APIPrefix + "CALL."
	// GetPrefix, followed by an id, reads a future.
	GetPrefix = APIPrefix + "GET."
	// FuturesBucket is the KV bucket that holds futures.
	FuturesBucket = "SLUICE_FUTURES"
	// FuturesPrefix starts the subjects of FuturesBucket.
	FuturesPrefix = "$KV." + FuturesBucket + "."
	// SystemPrefix starts the server's own services and events.
	SystemPrefix = "$SYS."
	// JetStreamPrefix starts the JetStream API, acks, advisories and replication traffic.
	JetStreamPrefix = "$JS."
)

// reserved lists what no service may publish or subscribe to as an ordinary
// subject. After Sluice's own come the server's cluster and gateway internals.
var reserved = []string{
	PrivatePrefix, APIPrefix, FuturesPrefix, SystemPrefix, JetStreamPrefix,
	"$JSC.", "$NRG.", "$MQTT.", "$GR.", "_GR_.", "_R_.",
}

// IsReserved reports whether s, a subject or pattern, lies under a reserved
// prefix. A pattern such as ">", which merely overlaps one, does not.
func IsReserved[T string | []byte](s T) bool {
	if len(s) == 0 || s[0] != '$' && s[0] != '_' {
		return false
	}
	for _, prefix := range reserved {
		if HasPrefix(s, prefix) {
			return true
		}
	}
	return false
}

// ReservedPatterns returns a pattern for each reserved prefix.
func ReservedPatterns() []string {
	patterns := make([]string, len(reserved))
	for i, prefix := range reserved {
		patterns[i] = prefix + ">"
	}
	return patterns
}

// HasPrefix is strings.HasPrefix for both kinds of text, without a copy.
func HasPrefix[T string | []byte](s T, prefix string) bool {
	return len(s) >= len(prefix) && string(s[:len(prefix)]) == prefix
}

// Check returns why pattern is not a valid subscription pattern, or nil.
func Check(pattern string) error {
	if pattern == "" {
		return errors.New("it is empty")
	}
	if strings.ContainsFunc(pattern, func(r rune) bool { return r <= ' ' || r == 0x7f }) {
		return errors.New("it holds a space or a control character")
	}
	for rest, more := pattern, true; more; {
		var token string
		token, rest, more = strings.Cut(rest, ".")
		if token == "" {
			return errors.New("it has an empty token: remove the extra '.'")
		}
		if token == ">" && more {
			return errors.New("'>' must be the last token: use '*' for one token")
		}
	}
	return nil
}

// IsLiteral reports whether pattern has no wildcard.
func IsLiteral(pattern string) bool {
	for token := range strings.SplitSeq(pattern, ".") {
		if token == "*" || token == ">" {
			return false
		}
	}
	return true
}

// Matches reports whether a message published to subject reaches a
// subscription on pattern. As on the server, wildcards in subject are text.
func Matches[T string | []byte](pattern string, subject T) bool {
	for {
		want, patternRest, patternMore := cut(pattern)
		got, subjectRest, subjectMore := cut(subject)
		switch {
		case want == ">":
			return true
		case want != "*" && want != string(got):
			return false
		case !patternMore || !subjectMore:
			return patternMore == subjectMore
		}
		pattern, subject = patternRest, subjectRest
	}
}

// Covers reports whether every subject that inner matches, outer matches too.
func Covers(outer, inner string) bool {
	for {
		wide, outerRest, outerMore := cut(outer)
		narrow, innerRest, innerMore := cut(inner)
		switch {
		case wide == ">":
			return true
		case narrow == ">", wide != "*" && wide != narrow:
			return false
		case !outerMore || !innerMore:
			return outerMore == innerMore
		}
		outer, inner = outerRest, innerRest
	}
}

// Overlaps reports whether some subject matches both patterns.
func Overlaps(a, b string) bool {
	_, ok := Intersect(a, b)
	return ok
}

// Intersect returns the pattern that matches exactly what both a and b match.
func Intersect(a, b string) (string, bool) {
	var common strings.Builder
	for {
		left, aRest, aMore := cut(a)
		right, bRest, bMore := cut(b)
		switch {
		case left == ">":
			return common.String() + b, true
		case right == ">":
			return common.String() + a, true
		case aMore != bMore, left != "*" && right != "*" && left != right:
			return "", false
		case left == "*":
			common.WriteString(right)
		default:
			common.WriteString(left)
		}
		if !aMore {
			return common.String(), true
		}
		common.WriteByte('.')
		a, b = aRest, bRest
	}
}

func cut[T string | []byte](s T) (token, rest T, more bool) {
	for i := range len(s) {
		if s[i] == '.' {
			return s[:i], s[i+1:], true
		}
	}
	return s, s[len(s):], false
}
