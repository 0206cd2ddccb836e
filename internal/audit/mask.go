package audit

import (
	"context"
	"fmt"
	"log/slog"
	"regexp"
	"strings"

	"github.com/sluice/sluice/internal/seal"
)

// Whoever holds sealed text can hand it to a cleared service, and that of a stable secret tells
// whose value it is. A service may put it into a subject, a key or the name of a queue, and a policy
// may quote it. So it is masked in every record, by [Feed.Send], and in a sidecar's log, by [Masking].

// Masked stands for the digits of sealed text.
const Masked = "…"

var (
	// sealedText is generous, as text that is cut short or altered must be found too. An address
	// goes on after its '@' and dots, or after whatever a service has put in their place.
	sealedText = regexp.MustCompile(`(?i)` + seal.Prefix + `[a-z2-7]{8,}(?:@[a-z2-7]+|\S{1,4}?[a-z2-7]{32,})*`)
	digits     = regexp.MustCompile(`(?i)[a-z2-7]+`)
)

// mask keeps the dots of sealed text, so that a subject has as many tokens as before.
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
