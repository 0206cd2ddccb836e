package traffic

import (
	"regexp/syntax"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
)

// This file makes up the values for stand-ins: the messages that are built from recorded shapes.

// detected has a text that each built-in detector finds.
var detected = map[string]string{
	"email": "stand-in@example.org",
	"card":  "4111111111111111",
	"iban":  "GB82WEST12345698765432",
	"jwt":   "eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiJzdGFuZC1pbiJ9.c3RhbmQtaW4tc3RhbmQtaW4tc3RhbmQtaW4tc3RhbmQ",
}

// usualHeaders has values for the headers that a sidecar reads.
var usualHeaders = map[string]string{
	"header:kv-operation":            "DEL",
	"header:nats-rollup":             "sub",
	"header:nats-service-error-code": "500",
	"header:traceparent":             "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01",
	"header:tracestate":              "vendor=value",
}

// detectedText returns text that all the named detectors find.
func detectedText(detectors []string) string {
	texts := make([]string, len(detectors))
	for i, name := range detectors {
		if texts[i] = detected[name]; texts[i] == "" {
			texts[i] = matching(strings.TrimSuffix(strings.TrimPrefix(name, "/"), "/"))
		}
	}
	return strings.Join(texts, " ")
}

// fittingText returns a value of the given kind that fits as many of the wanted shapes as possible. If isUnlisted is
// set, the real value was none of those that the shapes list, so it avoids those too.
func fittingText(kind format.Kind, path string, wanted []config.Shape, isUnlisted bool) string {
	candidates := []string{"stand-in", "7", "true", "false"}
	if usual := usualHeaders[strings.ToLower(path)]; usual != "" {
		candidates[0] = usual
	} else if path == audit.BodyPath {
		candidates[0] = "a stand-in"
	}
	for _, shape := range wanted {
		if shape.Regexp != nil {
			candidates = append(candidates, matching(shape.Regexp.String()))
		}
		for _, value := range shape.Values {
			candidates = append(candidates, value.Text)
		}
	}
	best, most := "", -1
	for _, text := range candidates {
		fitted := len(wanted)
		for _, shape := range wanted {
			switch isListed := slices.ContainsFunc(shape.Values, func(value config.Value) bool { return value.Text == text }); {
			case isListed && isUnlisted:
				fitted = 0
			case shape.Kind == config.ShapeValues && !isListed && !isUnlisted, shape.Regexp != nil && !shape.Regexp.MatchString(text),
				shape.Kind == config.ShapeNumber && !canSpell(format.Number, text), shape.Kind == config.ShapeBoolean && !canSpell(format.Boolean, text):
				fitted = max(fitted-1, 0)
			}
		}
		if fitted > most && canSpell(kind, text) {
			best, most = text, fitted
		}
	}
	return best
}

func canSpell(kind format.Kind, text string) bool {
	return kind != format.Boolean && kind != format.Number || kind == format.Boolean && (text == "true" || text == "false") ||
		kind == format.Number && format.IsDecimal([]byte(text))
}

// matching returns a short text that a regular expression matches, or "" if the expression cannot be parsed.
func matching(source string) string {
	parsed, err := syntax.Parse(source, syntax.Perl)
	if err != nil {
		return ""
	}
	return string(appendMatch(nil, parsed))
}

func appendMatch(text []rune, re *syntax.Regexp) []rune {
	times, parts := 1, re.Sub
	switch re.Op {
	case syntax.OpLiteral:
		return append(text, re.Rune...)
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return append(text, 'x')
	case syntax.OpCharClass:
		return append(text, memberOf(re.Rune)...)
	case syntax.OpAlternate:
		parts = parts[:1]
	case syntax.OpQuest:
		times = 0
	case syntax.OpRepeat:
		if times = re.Min; re.Max != 0 {
			times = max(times, 1)
		}
	}
	for range times {
		for _, part := range parts {
			text = appendMatch(text, part)
		}
	}
	return text
}

// memberOf returns one character of a class, or none if the class is empty. A class is a list of ranges, each given by
// its first and last character.
func memberOf(class []rune) []rune {
	for _, liked := range "x7aX" {
		for i := 0; i < len(class); i += 2 {
			if class[i] <= liked && liked <= class[i+1] {
				return []rune{liked}
			}
		}
	}
	return class[max(len(class)-1, 0):]
}
