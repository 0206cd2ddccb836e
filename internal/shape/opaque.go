package shape

import (
	"bytes"
	"encoding/base64"
	"regexp"
	"strings"
	"sync"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/seal"
)

// This file looks for further bodies, or other encoded data, inside text and bytes.

// compressions gives the bytes that each starts with.
var compressions = map[string]string{"gzip+": "\x1f\x8b", "zstd+": "\x28\xb5\x2f\xfd", "snappy+": "\xff\x06\x00\x00sNaPpY"}

// compressionOf returns the key in compressions that data starts as, or "".
func compressionOf(data []byte) string {
	for compression, magic := range compressions {
		if bytes.HasPrefix(data, []byte(magic)) {
			return compression
		}
	}
	return ""
}

// guessable has the formats that need no .proto file, by name.
var guessable = sync.OnceValue(func() map[string]*format.Format {
	var protos format.Protos
	formats := map[string]*format.Format{}
	for _, outer := range []string{"", "base64+", "base64raw+", "base64url+", "base64rawurl+"} {
		for _, compression := range []string{"", "gzip+", "zstd+", "snappy+"} {
			for _, codec := range []string{"json", "msgpack", "cbor"} {
				formats[outer+compression+codec], _ = protos.Parse(outer + compression + codec) // each of these is valid
			}
		}
	}
	return formats
})

// candidates names the formats that data could be in, by its first bytes.
func candidates(data []byte) (names []string, isCompressed bool) {
	const shortestBase64, peek = 4, 16
	outer := ""
	if len(data) >= shortestBase64 && isBase64(data) {
		outer, data = base64Name(data)+"+", decodeBase64(data[:min(len(data)/4*4, peek)])
	}
	if compression := compressionOf(data); compression != "" {
		return []string{outer + compression + "json", outer + compression + "msgpack", outer + compression + "cbor"}, true
	}
	switch start := bytes.TrimLeft(data, " \t\r\n"); {
	case len(start) == 0:
		return nil, false
	case start[0] == '{' || start[0] == '[':
		return []string{outer + "json"}, false
	case data[0] >= 0x80 && !isPrintable(data):
		return []string{outer + "msgpack", outer + "cbor"}, false
	}
	return nil, false
}

// guess returns the tree of data in a format that it turns out to have, or nil. It holds until the next guess at that depth.
// All the guesses in one message share the limit on what a body may unpack to.
func (w *walker) guess(data []byte, depth int) *format.Tree {
	names, isCompressed := candidates(data)
	for _, name := range names {
		if isCompressed && w.size >= format.MaxSize {
			return nil
		}
		if w.guesses[depth] == nil {
			w.guesses[depth] = new(format.Body)
		}
		w.guesses[depth].Reset(guessable()[name], nil, data)
		if content := w.guesses[depth].Unwrapped(); compressionOf(content) != "" {
			w.size += format.MaxSize // unpacking failed, and may have come that far
		} else if isCompressed {
			w.size += len(content)
		}
		if tree, err := w.guesses[depth].Tree(); err == nil && tree.Kind(0) >= format.Object && (depth == 0 || isPlausible(tree, name)) {
			return tree
		}
	}
	return nil
}

// isPlausible tells a body from an id whose bytes happen to be valid MessagePack or CBOR.
func isPlausible(tree *format.Tree, in string) bool {
	for i := 1; i < tree.Len(); i++ {
		if len(tree.Key(i)) > 1 && format.IsName(tree.Key(i)) {
			return true
		}
	}
	return in == "json" || strings.HasPrefix(in, "base64") && strings.Count(in, "+") == 1 && strings.HasSuffix(in, "+json")
}

// base64Name returns the wrapper for as much as a text shows of its padding and its alphabet.
func base64Name(text []byte) string {
	name := "base64"
	if len(text)%4 != 0 {
		name += "raw"
	}
	if bytes.ContainsAny(text, "-_") {
		name += "url"
	}
	return name
}

func isBase64(text []byte) bool {
	return !bytes.ContainsFunc(bytes.TrimRight(text, "="), func(r rune) bool {
		return (r|0x20 < 'a' || r|0x20 > 'z') && (r < '0' || r > '9') && r != '+' && r != '/' && r != '-' && r != '_'
	})
}

// decodeBase64 takes either alphabet, and returns as much as it can decode.
func decodeBase64(text []byte) []byte {
	encoding := base64.RawStdEncoding
	if bytes.ContainsAny(text, "-_") {
		encoding = base64.RawURLEncoding
	}
	decoded, _ := encoding.AppendDecode(nil, bytes.TrimRight(text, "="))
	return decoded
}

// hidesData reports whether text is base64 or hex of something, rather than a word or an id.
func hidesData(text []byte) bool {
	const shortestWords, longestID, longestHash = 16, 43, 128
	switch {
	case len(text) == 0 || !isBase64(text) || seal.IsText(text):
		return false
	case len(text)%4 == 0 && text[len(text)-1] == '=', len(text) > longestHash:
		return true
	case len(text) > longestID && !bytes.Equal(text, bytes.ToLower(text)) && !bytes.Equal(text, bytes.ToUpper(text)) && bytes.ContainsAny(text, "0123456789"):
		return true
	case len(text)%4 == 1:
		return false
	}
	decoded := decodeBase64(text)
	return len(text) >= shortestWords && isASCII(decoded) || isProtobufWithText(decoded)
}

func isASCII(data []byte) bool {
	return !bytes.ContainsFunc(data, func(r rune) bool { return r < ' ' || r > '~' })
}

// isProtobufWithText reports whether data is protobuf fields to its last byte, with some words in them. A random id hardly ever is.
func isProtobufWithText(data []byte) (hasText bool) {
	const highestField, shortestText = 32, 4
	for len(data) > 0 {
		number, kind, size := protowire.ConsumeField(data)
		if size < 0 || number > highestField {
			return false
		}
		if _, _, tag := protowire.ConsumeTag(data); kind == protowire.BytesType {
			value, _ := protowire.ConsumeBytes(data[tag:])
			hasText = hasText || len(value) >= shortestText && isASCII(value) || isProtobufWithText(value)
		}
		data = data[size:]
	}
	return hasText
}

var hostAndPort = regexp.MustCompile(`^(([a-z]+://)?([\w.-]+|\[[0-9a-f:]+\]):\d{2,5}|_INBOX\.[\w.]+)$`)

// lookOf returns what a value's text looks like, as one of the audit.Looks constants, or "".
func lookOf(v value, isMatched bool) string {
	const fewestSpaces = 2 // so that "Bearer ..." is no prose
	switch {
	case v.kind == format.Bytes && len(v.text) > 0, hidesData(v.text):
		return audit.LooksEncoded
	case isMatched && bytes.Count(v.text, []byte(" ")) >= fewestSpaces && bytes.ContainsAny(v.text, "aeiou"):
		return audit.LooksLikeProse
	case bytes.ContainsAny(v.text, ":_") && hostAndPort.Match(v.text):
		return audit.LooksLikeHost
	}
	return ""
}
