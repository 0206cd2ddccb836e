package admin

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
)

var (
	//go:embed page/index.html
	pageMarkup string
	//go:embed page/style.css
	pageStyle string
	//go:embed page/map.js
	mapScript string
	//go:embed page/live.js
	liveScript string
)

// newPage serves one document with no data in it. Its script takes the token
// from the address and asks for /state. The browser is told to run that script
// alone, to load nothing else, and to refuse any text that is assigned as markup.
func newPage() http.HandlerFunc {
	script := mapScript + liveScript
	document := strings.NewReplacer(
		"<style></style>", "<style>"+pageStyle+"</style>",
		"<script></script>", "<script>"+script+"</script>",
	).Replace(pageMarkup)
	policy := fmt.Sprintf("default-src 'none'; script-src %s; style-src %s; connect-src 'self'; img-src data:; "+
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
		sourceHash(script), sourceHash(pageStyle))
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		w.Header().Set("Content-Security-Policy", policy)
		fmt.Fprint(w, document)
	}
}

// sourceHash digests source as a browser sees it, which is with CRLF made LF.
func sourceHash(source string) string {
	digest := sha256.Sum256([]byte(strings.ReplaceAll(source, "\r\n", "\n")))
	return "'sha256-" + base64.StdEncoding.EncodeToString(digest[:]) + "'"
}
