package audit

import (
	"bytes"
	"errors"
	"log/slog"
	"reflect"
	"strings"
	"testing"
)

func TestSealedTextIsMaskedInEverySpelling(t *testing.T) {
	run := func(length int) string { return strings.Repeat("k3vq", length)[:length] }
	plain, local := "sealed1"+run(112), "sealed1"+run(57)
	for text, want := range map[string]string{
		"cache." + plain + ".get":                        "cache.sealed1….get",
		"$KV.carts.user-" + plain:                        "$KV.carts.user-sealed1…",
		"no " + plain + " for " + plain + ", sorry":      "no sealed1… for sealed1…, sorry",
		plain + "." + plain:                              "sealed1….sealed1…",
		plain + plain:                                    "sealed1…1…",
		strings.ToUpper(plain):                           "sealed1…",
		plain[:20]:                                       "sealed1…",
		local + "0" + run(54):                            "sealed1…0…",
		"to." + local + "@" + run(55) + ".invalid.now":   "to.sealed1…@….invalid.now",
		local + "@" + run(63) + "." + run(63) + ".x":     "sealed1…@….….x",
		local + "@" + run(5):                             "sealed1…@…",
		local + "_" + run(55) + ".invalid":               "sealed1…_….invalid",
		local + "%40" + run(55) + ".invalid":             "sealed1…%…0….invalid",
		"orders.sealed.12, sealed1 and unsealed1.things": "orders.sealed.12, sealed1 and unsealed1.things",
	} {
		if got := mask(text); got != want {
			t.Errorf("%s:\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestNoListenerGetsSealedText(t *testing.T) {
	text := "sealed1" + strings.Repeat("k3vq", 28)
	// These come from sluice.yaml or from a fixed set. Any other text that a record gains must be masked.
	trusted := map[string]bool{"Service": true, "Action": true, "Label": true, "Verdict": true, "Rule": true, "Revision": true}
	var sent, got Record
	for field, value := range reflect.ValueOf(&sent).Elem().Fields() {
		if value.Kind() == reflect.String && !trusted[field.Name] {
			value.SetString(text)
		}
	}
	var feed Feed
	feed.Listen(Notable, func(record Record) { got = record })
	feed.Send(Notable, sent)
	if line := string(got.AppendLine(nil)); strings.Contains(line, "k3vq") || got.Subject != "sealed1…" {
		t.Error(line)
	}
}

func TestALogHoldsNoSealedText(t *testing.T) {
	text := "sealed1" + strings.Repeat("k3vq", 28)
	var out bytes.Buffer
	log := Masking(slog.New(slog.NewTextHandler(&out, nil))).With("subject", "a."+text).WithGroup("g")
	log.Warn("lost "+text, "error", errors.New("no "+text), "bytes", []byte(text), slog.Group("inner", "key", text), "count", 3, "cause", nil)
	const want = `msg="lost sealed1…" subject=a.sealed1… g.error="no sealed1…" g.bytes=sealed1… g.inner.key=sealed1… g.count=3 g.cause=<nil>` + "\n"
	if !strings.HasSuffix(out.String(), want) {
		t.Error(out.String())
	}
}
