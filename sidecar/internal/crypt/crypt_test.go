package crypt

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

const roomy = 1 << 20

var (
	ctx     = context.Background()
	lattice = must(labels.New([]string{"low", "mid", "high"}, []string{"eu", "phi"}))
	root    = must(new(keyring.Ring).Complete(lattice, time.Time{}))
	high    = label("high")
	stamp   = []byte("3;high;lab")
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func label(text string) labels.Label { return must(lattice.Parse(text)) }

func keysOf(clearance string) *Keys { return keysFrom(root.For(lattice, label(clearance))) }

func keysFrom(ring *keyring.Ring) *Keys { return NewKeys(ring, lattice, func() {}) }

func faceOf(status, lines, body string) Face {
	return Face{Status: []byte(status), Lines: []byte(lines), Body: []byte(body)}
}

func (f Face) String() string { return fmt.Sprintf("%q %q %q", f.Status, f.Lines, f.Body) }

func (f Face) all() []byte { return slices.Concat(f.Status, f.Own, f.Lines, f.Body) }

func encrypted(keys *Keys, under labels.Label, face Face, room int) Face {
	if err := new(Encrypter).Encrypt(ctx, keys, under, stamp, &face, room); err != nil {
		panic(err)
	}
	return face
}

func opened(keys *Keys, under labels.Label, face Face) (Face, error) {
	err := new(Opener).Open(ctx, keys, under, stamp, &face)
	return face, err
}

func TestAKeyringOpensExactlyWhatItsClearanceAllows(t *testing.T) {
	var all []string
	for _, level := range lattice.Levels() {
		all = append(all, level, level+"+eu", level+"+phi", level+"+eu+phi")
	}
	plain, writer := faceOf("", "Note: secret\r\n", "secret"), keysOf("low")
	for _, under := range all[1:] {
		face := encrypted(writer, label(under), plain, roomy)
		for _, clearance := range all {
			got, err := opened(keysOf(clearance), label(under), face)
			_, isMissing := errors.AsType[*MissingKeyError](err)
			if cleared := label(under).FlowsTo(label(clearance)); cleared && (err != nil || got.String() != plain.String()) || !cleared && !isMissing {
				t.Errorf("%s opening %s: %v, %v", clearance, under, got, err)
			}
		}
	}
}

func TestAFaceComesBackByteForByteAndShowsOnlyTheServersHeaders(t *testing.T) {
	keys := keysOf("high")
	var encrypter Encrypter
	var opener Opener
	line := rapid.SampledFrom([]string{
		"Nats-Msg-Id: 7\r\n", "Nats-Expected-Stream:S\r\n", "KV-Operation: PURGE\r\n", "KV-Operation: MARKER\r\n", "nats-msg-id: MARKER\r\n",
		"Nats-Msg-Id : MARKER\r\n", "Nats-Service-Error: MARKER\r\n", "Nats-Msg-Size: MARKER\r\n", "MARKER:\r\n", "Long: " + strings.Repeat("MARKER", 2000) + "\r\n",
	})
	rapid.Check(t, func(t *rapid.T) {
		plain := faceOf(rapid.SampledFrom([]string{"", " 500 MARKER"}).Draw(t, "status"), strings.Join(rapid.SliceOfN(line, 0, 16).Draw(t, "lines"), ""),
			strings.Repeat("MARKER", rapid.IntRange(0, 50).Draw(t, "body")))
		face, room := plain, len(plain.all())+Overhead(0)+rapid.SampledFrom([]int{0, roomy}).Draw(t, "spare")
		if err := encrypter.Encrypt(ctx, keys, high, stamp, &face, room); err != nil {
			t.Fatal(err)
		}
		if sent := face.all(); bytes.Contains(sent, []byte("MARKER")) || len(sent) > room || len(face.Own) > maxHeaderBlock {
			t.Fatalf("with room for %d bytes it sent %d: %.300q", room, len(sent), sent)
		}
		if want := bytes.Count(plain.Lines, []byte("Nats-Msg-Id: 7")); bytes.Count(face.Lines, []byte("Nats-Msg-Id: 7")) != want {
			t.Fatalf("the server sees %q", face.Lines)
		}
		if err := opener.Open(ctx, keys, high, stamp, &face); err != nil || face.String() != plain.String() {
			t.Fatalf("got %v, %v", face, err)
		}
	})
}

func TestWhatTheServerDoesToAStoredMessageShowsThrough(t *testing.T) {
	keys := keysOf("high")
	for name, c := range map[string]struct {
		sent, arrives string
		cutOff        bool
		want          string
	}{
		"headers only":        {"A: 1\r\n", "Nats-Msg-Size: 25\r\n", true, "A: 1\r\nNats-Msg-Size: 5\r\n"},
		"no headers of its":   {"", "Nats-Msg-Size: 25\r\n", true, "Nats-Msg-Size: 5\r\n"},
		"cut off twice":       {"", "Nats-Msg-Size: 25\r\nNats-Msg-Size: 0\r\n", true, "Nats-Msg-Size: 5\r\nNats-Msg-Size: 0\r\n"},
		"a size of its own":   {"Nats-Msg-Size: 99\r\n", "Nats-Msg-Size: 25\r\n", true, "Nats-Msg-Size: 99\r\nNats-Msg-Size: 5\r\n"},
		"one removed, one in": {"Nats-Expected-Stream: S\r\nNats-Subject: mine\r\n", "Nats-Subject: real\r\n", false, "Nats-Subject: mine\r\nNats-Subject: real\r\n"},
	} {
		face := encrypted(keys, high, faceOf("", c.sent, "hello"), roomy)
		if face.Lines = []byte(c.arrives); c.cutOff {
			face.Body = nil
		}
		if got, err := opened(keys, high, face); err != nil || string(got.Lines) != c.want || c.cutOff != (len(got.Body) == 0) {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
	face := encrypted(keys, high, faceOf("", "A: 1\r\n", "hello"), 0)
	face.Lines, face.Body = []byte("Nats-Msg-Size: 53\r\n"), nil
	if _, err := opened(keys, high, face); !errors.Is(err, ErrHeadersInBody) {
		t.Errorf("headers that went with the body: %v", err)
	}
}

func TestAChangedCiphertextDoesNotOpen(t *testing.T) {
	keys, under := keysOf("high+eu+phi"), label("high+phi")
	face, other := encrypted(keys, under, faceOf("", "A: 1\r\n", "one"), roomy), encrypted(keys, under, faceOf("", "A: 2\r\n", "two"), roomy)
	if _, err := opened(keys, under, face); err != nil {
		t.Fatal(err)
	}
	keyLine := face.Own[:bytes.IndexByte(face.Own, '\n')+1]
	changed := map[string]Face{
		"without its headers":    {Own: keyLine, Body: face.Body},
		"with another's headers": {Own: other.Own, Body: face.Body},
		"with a header added":    {Own: face.Own, Lines: []byte("KV-Operation: DEL\r\n"), Body: face.Body},
		"as an error":            {Own: face.Own, Lines: []byte("Nats-Service-Error-Code: 500\r\n"), Body: face.Body},
		"without its body":       {Own: face.Own},
		"with two keys":          {Own: slices.Concat(keyLine, face.Own), Body: face.Body},
		"with no key":            {Own: face.Own[len(keyLine):], Body: face.Body},
		"without its tag's share": {
			Own: slices.Concat(keyLine[:len(keyLine)-50], []byte("\r\n"), face.Own[len(keyLine):]), Body: face.Body,
		},
	}
	for at := range face.Own {
		own := bytes.Clone(face.Own)
		if own[at] ^= 1; face.Own[at] > ' ' {
			changed[fmt.Sprint("header byte ", at)] = Face{Own: own, Body: face.Body}
		}
	}
	for at := range face.Body {
		body := bytes.Clone(face.Body)
		body[at] ^= 1
		changed[fmt.Sprint("body byte ", at)], changed[fmt.Sprint("cut to ", at)] = Face{Own: face.Own, Body: body}, Face{Own: face.Own, Body: face.Body[:at]}
	}
	for name, face := range changed {
		if got, err := opened(keys, under, face); err == nil || got.String() != face.String() {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
	for _, relabelled := range []labels.Label{{}, high, label("mid+phi"), label("high+eu+phi"), labels.Unknown()} {
		if _, err := opened(keys, relabelled, face); !errors.Is(err, ErrDamaged) {
			t.Errorf("as %s: %v", lattice.Format(relabelled), err)
		}
	}
	if err := new(Opener).Open(ctx, keys, under, []byte("3;high;lab;c=low"), &face); !errors.Is(err, ErrDamaged) {
		t.Errorf("under another stamp: %v", err)
	}
}

func TestHiddenHeadersAreCheckedLikeAnyInput(t *testing.T) {
	keys := keysOf("high")
	for hidden, ok := range map[string]bool{
		"\r\nA: 1\r\n": true, "\r\nSluice-Level: low\r\n": false, "\r\nNats-Request-Info: {}\r\n": false,
		"\r\nA: 1\nB: 2\r\n": false, "\r\nA": false, "\r\n folded: 1\r\n": false, "\n": false,
	} {
		var e Encrypter
		number := must(e.reserve(ctx, keys, high, 1))
		line := wire.HiddenHeader + ": " + encoding.EncodeToString(e.encryptPart(nil, headers, number, []byte(hidden), stamp)) + "\r\n"
		face := Face{Own: slices.Concat(e.last.line, []byte(line)), Lines: []byte("Nats-TTL: 2\r\n"), Body: e.encryptPart(nil, bodyAfterHeaders, number, nil, stamp)}
		if _, err := opened(keys, high, face); ok != (err == nil) {
			t.Errorf("%q: %v", hidden, err)
		}
	}
}

func TestThereIsNoCiphertextWithoutAKey(t *testing.T) {
	for name, c := range map[string]struct {
		keys  *Keys
		under labels.Label
	}{"lowest": {keysOf("high"), labels.Label{}}, "unknown": {keysOf("high"), labels.Unknown()}, "empty keyring": {keysFrom(&keyring.Ring{}), high}} {
		if err := new(Encrypter).Encrypt(ctx, c.keys, c.under, stamp, &Face{}, roomy); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}

func TestAMessageAllocatesNothing(t *testing.T) {
	keys, plain, other := keysOf("high+phi"), faceOf("", "Nats-Msg-Id: 1\r\nA: 1\r\n", strings.Repeat("x", 512)), label("mid+phi")
	var encrypter Encrypter
	var opener Opener
	if allocations := testing.AllocsPerRun(100, func() {
		for _, under := range [...]labels.Label{high, other} {
			face := plain
			if encrypter.Encrypt(ctx, keys, under, stamp, &face, roomy) != nil || opener.Open(ctx, keys, under, stamp, &face) != nil {
				t.Fatal("no round trip")
			}
		}
	}); allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func FuzzOpen(f *testing.F) {
	keys := keysOf("high")
	for _, room := range []int{0, roomy} {
		face := encrypted(keys, high, faceOf(" 200", "Nats-Msg-Id: 1\r\nA: 1\r\n", "hello"), room)
		f.Add(face.Own, face.Body)
	}
	f.Fuzz(func(t *testing.T, own, body []byte) {
		got, err := opened(keys, high, Face{Own: own, Body: body})
		if err == nil && got.String() != faceOf(" 200", "A: 1\r\n", "hello").String() {
			t.Errorf("it opened as %v", got)
		}
	})
}

func BenchmarkFace(b *testing.B) {
	for _, size := range []int{512, 4096} {
		keys, plain := keysOf("high"), faceOf("", "", strings.Repeat("x", size))
		b.Run(fmt.Sprint("encrypt/", size), func(b *testing.B) {
			var encrypter Encrypter
			for b.Loop() {
				if face := plain; encrypter.Encrypt(ctx, keys, high, stamp, &face, roomy) != nil {
					b.Fatal("not encrypted")
				}
			}
		})
		b.Run(fmt.Sprint("open/", size), func(b *testing.B) {
			var opener Opener
			for ciphertext := encrypted(keys, high, plain, roomy); b.Loop(); {
				if face := ciphertext; opener.Open(ctx, keys, high, stamp, &face) != nil {
					b.Fatal("not opened")
				}
			}
		})
	}
}
