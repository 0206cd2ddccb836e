// Package route names the private subjects that replies travel on.
//
// On the bus, a reply subject is a route, which describes its own request. So no sidecar keeps a table of
// open requests, and a service that only forwards requests can hand one to any worker:
//
//	_SLUICE.R.<caller>.<meta>.<inbox>     a wrapped caller's inbox
//	_SLUICE.O.<caller>.<meta>.<subject>   an ordinary subject, as its callee sees it
//	_SLUICE.F.<caller>.<meta>.<ticket>    a future
//	_SLUICE.D.<service>.<subject>         a push consumer's deliveries
//
// Meta is one token: "<use><signature>~<label>~<subject>[~<subject>]...". A service can alter any of it. But
// each sidecar that delivers the request appends the subject that it really came on, and the signature lets a
// sidecar recognise the routes that it made itself. The parts that a service may not read are encrypted
// before it sees them: see conceal.go.
package route

import (
	"bytes"
	"iter"
	"strings"

	"github.com/sluice/sluice/internal/subject"
)

// Kind is where a route leads.
type Kind byte

// The kinds of route.
const (
	Inbox    Kind = 'R'
	Ordinary Kind = 'O'
	Future   Kind = 'F'
)

// ForReplies is the use of every route that a service may see. Other uses
// belong to JetStream requests, whose routes only the server answers.
const ForReplies = 'r'

// NoCaller stands for a caller without a sidecar. It is no valid service name.
const NoCaller = "_"

const (
	signatureBytes = 12
	signatureChars = signatureBytes / 3 * 4
	separator      = '~'
)

// Route is a reply subject taken apart.
type Route struct {
	Kind Kind
	Use  byte
	// Caller is the service that made the request.
	Caller []byte
	// Label is the label of the context in which Target was chosen. It is empty for the lowest label.
	Label []byte
	// Target is the subject that the caller gave, or a future's ticket.
	Target []byte

	signature []byte
	// subjects lists, escaped, each subject that the route was a reply subject on.
	subjects []byte
}

// Parse takes a private subject apart. The route shares its memory.
func Parse(name []byte) (r Route, ok bool) {
	if !subject.HasPrefix(name, subject.PrivatePrefix) {
		return r, false
	}
	kind, rest := cut(name[len(subject.PrivatePrefix):], '.')
	r.Caller, rest = cut(rest, '.')
	meta, target := cut(rest, '.')
	head, meta := cut(meta, separator)
	r.Label, r.subjects = cut(meta, separator)
	if len(kind) != 1 || len(head) != 1+signatureChars || len(r.subjects) == 0 || len(target) == 0 {
		return r, false
	}
	r.Kind, r.Use, r.signature, r.Target = Kind(kind[0]), head[0], head[1:], target
	return r, r.Kind == Inbox || r.Kind == Ordinary || r.Kind == Future
}

func cut(text []byte, at byte) (before, after []byte) {
	if i := bytes.IndexByte(text, at); i >= 0 {
		return text[:i], text[i+1:]
	}
	return text, nil
}

// Append appends the route's subject to out, with requested added to its list of subjects unless it is
// already the last. A route without a signature gets a blank one.
func (r *Route) Append(out, requested []byte) []byte {
	return r.append(out, requested, len(r.subjects) > 0)
}

// Forward is Append for a route that a service passes on as the reply subject of a request of its own. The
// result always lists at least two subjects, so it IsForwarded even if the service has edited the list.
func (r *Route) Forward(out, requested []byte) []byte {
	return r.append(out, requested, r.IsForwarded())
}

// AppendAsIs appends the subject of a route that was parsed.
func (r *Route) AppendAsIs(out []byte) []byte {
	out = append(append(r.appendStart(out), separator), r.subjects...)
	return append(append(out, '.'), r.Target...)
}

// IsForwarded reports whether the route was the reply subject of more than one request.
func (r *Route) IsForwarded() bool { return bytes.IndexByte(r.subjects, separator) >= 0 }

// appendStart appends all that precedes the list of subjects.
func (r *Route) appendStart(out []byte) []byte {
	out = append(out, subject.PrivatePrefix...)
	out = append(out, byte(r.Kind), '.')
	out = append(out, r.Caller...)
	out = append(out, '.', r.Use)
	out = append(out, r.signature...)
	out = append(out, "AAAAAAAAAAAAAAAA"[len(r.signature):signatureChars]...)
	return append(append(out, separator), r.Label...)
}

func (r *Route) append(out, requested []byte, skipRepeat bool) []byte {
	if out = r.appendStart(out); len(r.subjects) > 0 {
		out = append(append(out, separator), r.subjects...)
	}
	end := len(out)
	out = appendEscaped(append(out, separator), requested)
	if skipRepeat && bytes.HasSuffix(out[:end], out[end:]) {
		out = out[:end]
	}
	return append(append(out, '.'), r.Target...)
}

// Requested yields the subjects that the route was a reply subject on, the
// caller's first. Each is built in scratch and holds until the next.
func (r *Route) Requested(scratch *[]byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := r.subjects; len(rest) > 0; {
			var escaped []byte
			escaped, rest = cut(rest, separator)
			*scratch = appendRequested((*scratch)[:0], escaped)
			if !yield(*scratch) {
				return
			}
		}
	}
}

// First returns, in scratch, the subject that the caller itself requested.
func (r *Route) First(scratch *[]byte) []byte {
	first, _ := cut(r.subjects, separator)
	*scratch = appendRequested((*scratch)[:0], first)
	return *scratch
}

// Last returns, in scratch, the subject that the request last came on.
func (r *Route) Last(scratch *[]byte) []byte {
	*scratch = appendRequested((*scratch)[:0], r.subjects[bytes.LastIndexByte(r.subjects, separator)+1:])
	return *scratch
}

func appendRequested(out, token []byte) []byte {
	if subject.HasPrefix(token, concealedList) {
		return append(out, UnknownSubject...)
	}
	return appendUnescaped(out, token)
}

// A subject becomes one token by writing '.' as '/'. Those that would then be
// ambiguous, '/', '~' and '%', are written as '%' and a digit.
const escaped = "/~%"

func appendEscaped[T string | []byte](out []byte, name T) []byte {
	for i := range len(name) {
		switch b := name[i]; b {
		case '.':
			out = append(out, '/')
		case escaped[0]:
			out = append(out, "%0"...)
		case escaped[1]:
			out = append(out, "%1"...)
		case escaped[2]:
			out = append(out, "%2"...)
		default:
			out = append(out, b)
		}
	}
	return out
}

func appendUnescaped(out, token []byte) []byte {
	for i := 0; i < len(token); i++ {
		switch b := token[i]; {
		case b == '/':
			out = append(out, '.')
		case b == '%' && i+1 < len(token) && token[i+1]-'0' < byte(len(escaped)):
			i++
			out = append(out, escaped[token[i]-'0'])
		default:
			out = append(out, b)
		}
	}
	return out
}

// InboxPattern returns the subscription that hears the replies meant for a
// service's subscription on pattern.
func InboxPattern(service, pattern string) string {
	return subject.PrivatePrefix + string(Inbox) + "." + service + ".*." + pattern
}

// InboxQueue returns the queue group to use with InboxPattern. It differs from the service's own group
// because the server merges all groups of one name: a wildcard subscription in that group would be handed
// some of the replies, and drop them.
func InboxQueue(queue string) string {
	if queue == "" {
		return ""
	}
	return "_SLUICE_" + queue
}

// FuturePattern returns the subscription that hears the completions of futures
// whose targets start with the given tokens.
func FuturePattern(service, start string) string {
	return subject.PrivatePrefix + string(Future) + "." + service + ".*." + start + ".>"
}

// RelayPrefix starts the target of a reply that one sidecar process passes on to
// an ordinary subject.
func RelayPrefix(instance string) string { return subject.PrivatePrefix + instance + "." }

// DeliveryPrefix returns what is put before the deliver subject of a service's push consumer.
func DeliveryPrefix(service string) string { return subject.PrivatePrefix + "D." + service + "." }

// Deliveries covers the private subjects of all push consumers.
const Deliveries = subject.PrivatePrefix + "D.>"

// CutDelivery takes a push consumer's private subject apart, into the service and the subject that it asked for.
func CutDelivery(name string) (service, asked string, ok bool) {
	rest, ok := strings.CutPrefix(name, strings.TrimSuffix(Deliveries, ">"))
	if !ok {
		return "", "", false
	}
	return strings.Cut(rest, ".")
}
