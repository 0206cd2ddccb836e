package detect

import (
	"bytes"
	"encoding/base64"
)

func isBase64(b byte) bool { return isAlphanumeric(b) || b == '-' || b == '_' }

// hasJWT finds three dotted runs of base64url, of which the first encodes a JSON object.
func hasJWT(text []byte) bool {
	const shortestHeader = 10
	for {
		start := bytes.Index(text, []byte("eyJ")) // This encodes {" and a letter.
		if start < 0 {
			return false
		}
		header := text[start : start+run(text[start:], isBase64)]
		if text = text[start+len(header):]; len(header) >= shortestHeader && len(text) > 0 && text[0] == '.' {
			if end := 1 + run(text[1:], isBase64); end < len(text) && text[end] == '.' && closesObject(header) {
				return true
			}
		}
	}
}

// closesObject reports whether the text that header encodes ends in a brace. It decodes only the last two blocks.
func closesObject(header []byte) bool {
	var tail [6]byte
	n, err := base64.RawURLEncoding.Decode(tail[:], header[(len(header)-5)/4*4:])
	return err == nil && bytes.HasSuffix(bytes.TrimSpace(tail[:n]), []byte("}"))
}
