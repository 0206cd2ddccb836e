package admin

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/sluice/sluice/internal/textfile"
)

// NewToken returns a random token.
func NewToken() string { return rand.Text() }

// ReadToken returns the token in a file, or "" if path is "".
func ReadToken(path string) (string, error) {
	if path == "" {
		return "", nil
	}
	content, err := textfile.ReadSecret(path)
	if err != nil {
		return "", fmt.Errorf("reading a token: %w", err)
	}
	token := strings.TrimSpace(string(content))
	if token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", fmt.Errorf("%s must hold a token, one word of ASCII: make one with 'openssl rand -hex 16'", path)
	}
	return token, nil
}

// PageURL returns the address of the live page, which "sluice tap" takes too.
// The token is in the fragment, which a browser sends to no server, proxy or
// linked site.
func PageURL(address net.Addr, token string) string {
	host := address.String()
	if tcp, ok := address.(*net.TCPAddr); ok && tcp.IP.IsUnspecified() {
		host = fmt.Sprintf("127.0.0.1:%d", tcp.Port)
	}
	return "http://" + host + "/#token=" + url.QueryEscape(token)
}

// guard lets through requests that bear the token, and none if it is "".
func guard(token string, next http.Handler) http.Handler {
	if token == "" {
		return http.HandlerFunc(turnedOff)
	}
	// Comparing digests hides the token's length too.
	want := sha256.Sum256([]byte(token))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, offered, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		got := sha256.Sum256([]byte(offered))
		if subtle.ConstantTimeCompare(got[:], want[:]) != 1 || !strings.EqualFold(scheme, "Bearer") {
			w.Header().Set("WWW-Authenticate", `Bearer realm="sluice"`)
			http.Error(w, "this needs the right token, sent as 'Authorization: Bearer TOKEN'", http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func turnedOff(w http.ResponseWriter, _ *http.Request) {
	http.Error(w, "live flows are off: start the sidecar with --admin-token-file", http.StatusForbidden)
}
