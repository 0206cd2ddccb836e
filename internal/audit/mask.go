package audit

import (
	"context"
	"fmt"
	"log/slog"
	"regexp"
	"strings"

	"github.com/sluice/sluice/internal/seal"
)

// Sealed text must not reach a log. Whoever holds it can have a cleared service act on it, and the text of a
// stable secret shows which records hold the same value. But a service may put it into a subject, a key or a
// queue's name, and a policy may quote it. So [Feed.Send] masks it in every record, and [Masking] in a
// sidecar's log.

// Masked stands for the digits of sealed text.
const Masked = "…"

var (
	// sealedText matches loosely, so that text which was cut short or altered is masked too. For the e-mail
	// form it continues past the '@' and the dots, or whatever a service has replaced them with.
	sealedText = regexp.MustCompile(`(?i)` + seal.Prefix + `[a-z2-7]{8,}(?:@[a-z2-7]+|\S{1,4}?[a-z2-7]{32,})*`)
	digits     = regexp.MustCompile(`(?i)[a-z2-7]+`)
)

// mask replaces the digits of any sealed text with Masked. It keeps the dots, so that a subject has as many
// tokens as before.
func mask(text string) string {
	if !strings.Contains(text, seal.Prefix[1:]) && !strings.Contains(text, upperPrefix) {
		return text
	}
	return sealedText.ReplaceAllStringFunc(text, func(found string) string {
		return seal.Prefix + digits.ReplaceAllString(found[len(seal.Prefix):], Masked)
	})
}

var upperPrefix = strings.ToUpper(seal.Prefix)

func (r Record) masked() Record {
	for _, text := range r.untrustedTexts() {
		*text = mask(*text)
	}
	return r
}

// Masking returns a logger that writes to log, with the digits of all sealed text taken out.
func Masking(log *slog.Logger) *slog.Logger { return slog.New(maskingHandler{log.Handler()}) }

type maskingHandler struct{ slog.Handler }

func (h maskingHandler) Handle(ctx context.Context, line slog.Record) error {
	masked := slog.NewRecord(line.Time, line.Level, mask(line.Message), line.PC)
	for attribute := range line.Attrs {
		masked.AddAttrs(maskAttribute(attribute))
	}
	return h.Handler.Handle(ctx, masked)
}

func (h maskingHandler) WithAttrs(attributes []slog.Attr) slog.Handler {
	return maskingHandler{h.Handler.WithAttrs(maskAttributes(attributes))}
}

func (h maskingHandler) WithGroup(name string) slog.Handler {
	return maskingHandler{h.Handler.WithGroup(name)}
}

func maskAttributes(attributes []slog.Attr) (masked []slog.Attr) {
	for _, attribute := range attributes {
		masked = append(masked, maskAttribute(attribute))
	}
	return masked
}

func maskAttribute(attribute slog.Attr) slog.Attr {
	switch value := attribute.Value.Resolve(); value.Kind() {
	case slog.KindGroup:
		return slog.GroupAttrs(attribute.Key, maskAttributes(value.Group())...)
	case slog.KindString, slog.KindAny:
		text := fmt.Sprintf("%s", value.Any())
		if masked := mask(text); masked != text {
			return slog.String(attribute.Key, masked)
		}
	}
	return attribute
}
