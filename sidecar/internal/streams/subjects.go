// Package streams works out what a JetStream request would read, change or move.
//
// It decodes each request with the server's own types, looks up the streams and consumers concerned as they
// are on the server, and returns a [RequestPlan]: the body to forward, and the [AccessCheck] values that the
// policy must grant first. It decides nothing itself, except to refuse what it cannot check.
//
// A service is called raised if it holds or has received data above the lowest label. docs/streams.md gives
// the rules that this package applies.
package streams

import (
	"bytes"
	"strings"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/subject"
)

const (
	// DefaultPrefix is the API prefix of the local JetStream.
	DefaultPrefix = "$JS.API"
	// EventPrefix starts the subjects of advisories and metrics, which have the highest label.
	EventPrefix = "$JS.EVENT."

	ackPrefix         = "$JS.ACK."
	flowControlPrefix = "$JS.FC."
	futuresStream     = "KV_" + subject.FuturesBucket
)

// IsAckSubject reports whether name is the reply subject of a consumer's delivery.
func IsAckSubject(name []byte) bool { return subject.HasPrefix(name, ackPrefix) }

// IsFlowControl reports whether name is where a flow-control request is answered.
func IsFlowControl(name []byte) bool { return subject.HasPrefix(name, flowControlPrefix) }

// IsOpenEvent reports whether a message is an advisory or metric that a service may
// be cleared for. Those that tell of the futures bucket are for nobody.
func IsOpenEvent(name, body []byte) bool {
	return subject.HasPrefix(name, EventPrefix) && !bytes.Contains(name, []byte(futuresStream)) && !bytes.Contains(body, []byte(futuresStream))
}

// IsAnswer reports whether body is an answer of the API, which can hold stored data without its stamp.
func IsAnswer(body []byte) bool { return subject.HasPrefix(body, `{"type":"io.nats.jetstream.api.`) }

// UnderPrefix reports whether name lies below one of the API prefixes.
func UnderPrefix[T string | []byte](name T, prefixes []string) bool {
	for _, prefix := range prefixes {
		if subject.HasPrefix(name, prefix) && len(name) > len(prefix) && name[len(prefix)] == '.' {
			return true
		}
	}
	return false
}

// Split cuts the API prefix, be it the default, a domain's or an imported one, from name.
func Split(name string, imported []string) (prefix, rest string, ok bool) {
	if rest, ok := strings.CutPrefix(name, DefaultPrefix+"."); ok {
		return DefaultPrefix, rest, true
	}
	if tokens := strings.SplitN(name, ".", 4); len(tokens) == 4 && tokens[0] == "$JS" && tokens[2] == "API" {
		return domainPrefix(tokens[1]), tokens[3], true
	}
	for _, candidate := range imported {
		if tail, found := strings.CutPrefix(name, candidate+"."); found && len(candidate) > len(prefix) {
			prefix, rest, ok = candidate, tail, true
		}
	}
	return prefix, rest, ok
}

func domainPrefix(domain string) string { return "$JS." + domain + ".API" }

// isName reports whether a stream or consumer can have the name, and so be looked up by it.
func isName(name string) bool {
	return len(name) <= server.JSMaxNameLen && subject.Check(name) == nil && !strings.ContainsAny(name, ".*>")
}

// IsPublish reports whether rest, the part of a subject after an API prefix, is a plain publish to a bucket
// rather than an API request. A KV put across domains is sent that way.
func IsPublish(rest string) bool {
	return strings.HasPrefix(rest, "$KV.") || strings.HasPrefix(rest, "$OBJ.")
}

// LooksLikeAPI reports whether an ordinary subject ends in an API verb that
// names a stream. An import can expose the API under any prefix, and one that
// sluice.yaml does not list would go unchecked.
func LooksLikeAPI(name []byte) bool {
	// A quick test: STREAM, CONSUMER and DIRECT all contain a capital R, and few ordinary subjects do.
	if bytes.IndexByte(name, 'R') < 0 {
		return false
	}
	for rest := name; ; {
		dot := bytes.IndexByte(rest, '.')
		if dot < 0 {
			return false
		}
		rest = rest[dot+1:]
		if subject.HasPrefix(rest, "STREAM.") || subject.HasPrefix(rest, "CONSUMER.") || subject.HasPrefix(rest, "DIRECT.") {
			if found := findVerb(string(rest)); found != nil && strings.Contains(found.pattern, "*") {
				return true
			}
		}
	}
}

// Origin names the consumer behind an ack or flow-control subject. It shares the subject's memory.
type Origin struct {
	// Domain is empty in the short form of these subjects, and for no domain.
	Domain, Stream, Consumer []byte
	// Key is "stream.consumer".
	Key []byte
}

// ParseOrigin reads both forms of an ack subject,
//
//	$JS.ACK.[<domain>.<account hash>.]<stream>.<consumer>.<five numbers>[.<token>]
//
// and of a flow-control subject, which has one token in place of the numbers.
func ParseOrigin(name []byte) (origin Origin, ok bool) {
	const maxTokens = 12
	var starts [maxTokens + 1]int
	count := 1
	for i, b := range name {
		if b == '.' {
			if count == maxTokens {
				return origin, false
			}
			starts[count] = i + 1
			count++
		}
	}
	starts[count] = len(name) + 1
	tokens := func(from, to int) []byte { return name[starts[from] : starts[to]-1] }
	isAck, stream := IsAckSubject(name), 2
	switch {
	case isAck && count == 9, !isAck && count == 5:
	case isAck && count >= 11, !isAck && count == 7:
		if stream = 4; string(tokens(2, 3)) != "_" {
			origin.Domain = tokens(2, 3)
		}
	default:
		return origin, false
	}
	origin.Stream, origin.Consumer, origin.Key = tokens(stream, stream+1), tokens(stream+1, stream+2), tokens(stream, stream+2)
	return origin, true
}
