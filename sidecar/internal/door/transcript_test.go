package door_test

import (
	"encoding/base64"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

var (
	sealedText = regexp.MustCompile(`sealed1[\w.-]{20,}`)
	signature  = regexp.MustCompile(`(_SLUICE\.[ROF]\.[\w-]*\.\w)[\w-]{16}~`)
	concealed  = regexp.MustCompile(`(_SLUICE\.H\.|_SLUICE\.here\.|_SLUICE/hidden/)[\w-]{100,}`)
	advice     = regexp.MustCompile(`(blocked by Sluice rule \w+): [^"]*`)
	filled     = regexp.MustCompile(`x{20,}`)
)

// say adds a line to the transcript, without what is random in it, or is advice.
func (s *scene) say(format string, values ...any) {
	text := strings.ReplaceAll(fmt.Sprintf(format, values...), "AAAAAAAAAAAAAAAA~", "-~")
	text = sealedText.ReplaceAllString(concealed.ReplaceAllString(signature.ReplaceAllString(text, "$1+~"), "$1…"), "sealed1…")
	text = advice.ReplaceAllString(text, "$1…")
	text = filled.ReplaceAllStringFunc(text, func(run string) string { return fmt.Sprintf("x{%d}", len(run)) })
	s.transcript = append(s.transcript, "    "+strings.NewReplacer("\r\n", `\r\n`, "\x01", `\1`).Replace(strings.TrimSpace(text)))
}

// describe writes a message as a step would, with its views decoded.
func describe(m *wire.Message) string {
	parts, body := []string{strings.TrimSpace(string(m.Subject) + " " + string(m.Reply))}, string(m.Payload)
	if len(m.Status) > 0 {
		parts = append(parts, "NATS/1.0"+string(m.Status))
	}
	for name, value := range wire.Fields(slices.Concat(m.Own, m.Lines)) {
		switch text := string(value); string(name) {
		case wire.KeyHeader:
			body = "(ciphertext)"
		case wire.HiddenHeader:
			parts = append(parts, wire.HiddenHeader+": (ciphertext)")
		case wire.ViewHeader:
			parts = append(parts, wire.ViewHeader+": "+describeView(strings.Split(text, "|")))
		default:
			parts = append(parts, string(name)+": "+text)
		}
	}
	if body != "" {
		parts = append(parts, body)
	}
	return strings.Join(parts, " | ")
}

func describeView(fields []string) string {
	for i := 1; i < min(3, len(fields)); i++ {
		if text, err := base64.RawURLEncoding.DecodeString(fields[i]); err == nil && strings.HasPrefix(fields[0], "3;") && len(text) > 0 {
			fields[i] = "(ciphertext)"
		} else if err == nil && len(text) > 0 {
			fields[i] = "base64(" + string(text) + ")"
		}
	}
	return strings.Join(fields, "|")
}

// named writes those of the pairs of a name and a value that have a value.
func named(pairs ...any) (text string) {
	for pair := range slices.Chunk(pairs, 2) {
		if value := fmt.Sprint(pair[1]); value != "" && value != "false" && value != "0" {
			text += fmt.Sprintf(" %s=%s", pair[0], value)
		}
	}
	return text
}

func describeFuture(value store.Value) string {
	fields := named("label", value.Label, "from", value.From, "subject", value.Subject, "code", value.Code, "rule", value.Rule, "encrypted", value.Encrypted)
	return describe(&wire.Message{Subject: []byte(fields), Own: value.Own, Lines: value.Header, Payload: value.Payload})
}

// clip keeps enough of a sentence to tell it from the others.
func clip(text string) string {
	const kept = 7
	if words := strings.Fields(text); len(words) > kept {
		return strings.Join(words[:kept], " ") + "…"
	}
	return text
}

// note leaves out the advice that package judge gives on a sender's releases.
func note(text string) string {
	if strings.Contains(text, " is floating") || strings.HasPrefix(text, "if they are there") {
		return ""
	}
	return "; " + clip(text)
}

func (a *actor) sayRecord(r audit.Record) {
	text := fmt.Sprintf("%s %s on %s at %s", r.Verdict, r.Action, r.Subject, r.Label) + named("rule", r.Rule, "left-out", r.LeftOut,
		"sealed", r.Sealed, "opened", r.Opened, "not-opened", r.NotOpened, "view-only", r.ViewOnly, "no-view", clip(r.NoView), "trace", r.TraceID)
	if r.Shape != nil {
		text += named("copied-fields", len(r.Shape.Copies))
	}
	// The words of the level rules are not the doors'. A note of theirs follows the last semicolon.
	if r.Reason != "" && !slices.Contains([]string{"interface", "destination", "clearance", "future", "queue"}, r.Rule) {
		text += ": " + clip(r.Reason)
	}
	if at := strings.LastIndex(r.Reason, "; "); at >= 0 {
		text += note(r.Reason[at+2:])
	}
	a.say("record: %s", text)
}

// sayCounts says which of the counters that the doors keep themselves have risen.
func (a *actor) sayCounts() {
	r, registry := a.reporter, prometheus.NewRegistry()
	registry.MustRegister(r.Discarded, r.NoView, r.ViewOnly, r.ViewOverwrites, r.SealedValues, r.NotOpened, r.Redeliveries, r.MarkSaveFailures)
	families, err := registry.Gather()
	a.must(err)
	for _, family := range families {
		for _, series := range family.GetMetric() {
			name := strings.TrimSuffix(strings.TrimPrefix(family.GetName(), "sluice_"), "_total")
			for _, pair := range series.GetLabel() {
				if pair.GetName() != "service" {
					name += " " + pair.GetValue()
				}
			}
			if count := series.GetCounter().GetValue(); count > a.counted[name] {
				a.say("count: %s +%v", name, count-a.counted[name])
				a.counted[name] = count
			}
		}
	}
}
