package bus

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/subject"
)

// RefusalKind says what the bus will not do.
type RefusalKind int

// The kinds of [Refusal].
const (
	NoLogin RefusalKind = iota + 1
	NoPublish
	NoSubscribe
	// TooLong is an operation over the server's max_control_line.
	TooLong
	TooManySubscriptions
)

// Refusal is a failure that lasts until somebody changes a setting. Its Cause names
// no server, but may name a subject, so it is for the log and not for the service.
type Refusal struct {
	Kind RefusalKind
	// Subject is what was refused, for NoPublish and NoSubscribe.
	Subject string
	// InQueue is set if a subscription had a queue group, which permissions can tell apart.
	InQueue    bool
	Cause, Fix string
}

func (r *Refusal) Error() string { return r.Cause + ": " + r.Fix }

// FullError is a server or account that takes no more connections. It is [ErrUnreachable].
type FullError struct{ Text string }

func (e *FullError) Error() string {
	return fmt.Sprintf("%v: %s: raise max_connections there", ErrUnreachable, e.Text)
}
func (e *FullError) Unwrap() error { return ErrUnreachable }

var violation = regexp.MustCompile(`^Permissions Violation for (Publish to|Subscription to) ("(?:[^"\\]|\\.)*")`)

// randomAfter matches the start of a subject of Sluice's own whose rest differs each time.
var randomAfter = regexp.MustCompile(`^` + regexp.QuoteMeta(subject.PrivatePrefix) + `|^\$JS\.FC\.|^.*?\.(KV_)?` + subject.FuturesBucket + `\.`)

// ServerError turns the text of an -ERR into a [Refusal], or else into [ErrUnreachable].
func ServerError(text string) error {
	text = strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(text), "'"), "'")
	lower := strings.ToLower(text)
	if found := violation.FindStringSubmatch(text); found != nil {
		if name, err := strconv.Unquote(found[2]); err == nil {
			refusal := notPermitted(found[1] == "Publish to", name)
			refusal.InQueue = strings.HasPrefix(text[len(found[0]):], " using queue")
			return refusal
		}
	}
	switch {
	case lower == "authentication timeout":
		return fmt.Errorf("%w: %w: %s", ErrUnreachable, errHungUp, text)
	case lower == "maximum connections exceeded", lower == "maximum account active connections exceeded":
		return &FullError{text}
	case IsLoginError(text):
		return &Refusal{
			Kind: NoLogin, Cause: "the server refused the sidecar's credentials (" + text + ")",
			Fix: "check --user, --password, --token, --nkey or --creds",
		}
	case strings.HasPrefix(lower, "maximum control line"):
		return &Refusal{Kind: TooLong, Cause: "an operation is longer than the server takes", Fix: "use shorter names, or raise max_control_line there"}
	case strings.HasPrefix(lower, "maximum subscriptions"):
		return &Refusal{Kind: TooManySubscriptions, Cause: "the sidecar's own connection may have no more subscriptions", Fix: "raise max_subscriptions on the server or for the account"}
	}
	return fmt.Errorf("%w: the server said %q", ErrUnreachable, text)
}

func notPermitted(publish bool, name string) *Refusal {
	needed := name
	if found := randomAfter.FindString(name); found != "" {
		needed = found + ">"
	}
	kind, verb := NoSubscribe, "subscribe"
	if publish {
		kind, verb = NoPublish, "publish"
	}
	return &Refusal{
		Kind: kind, Subject: name, Cause: fmt.Sprintf("the sidecar's user may not %s to %s", verb, needed),
		Fix: fmt.Sprintf("add %q to its %s permissions; 'sluice doctor' lists all that is missing", needed, verb),
	}
}

// IsSizeError reports whether the text of an -ERR is about an operation's size.
func IsSizeError(text string) bool {
	text = strings.ToLower(text)
	return strings.HasPrefix(text, "maximum control line") || strings.HasPrefix(text, "maximum payload")
}

// IsLoginError reports whether the text of an -ERR is about credentials.
func IsLoginError(text string) bool {
	text = strings.ToLower(text)
	return !strings.Contains(text, "permissions violation") &&
		(strings.Contains(text, "authorization") || strings.Contains(text, "authentication"))
}
