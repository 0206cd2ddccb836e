package bus_test

import (
	"crypto/tls"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"
	"golang.org/x/text/encoding/unicode"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

func TestALoginFailsOver(t *testing.T) {
	t.Parallel()
	full := testbus.StartConf(t, "max_connections: 1")
	testbus.Connect(t, full.ClientURL())
	fullAccount := testbus.StartConf(t, "accounts {A: {limits: {max_connections: 1}, users: [{user: u, password: p}]}}\nno_auth_user: u")
	testbus.Connect(t, fullAccount.ClientURL())
	second := testbus.StartConf(t, "server_name: second")
	for name, first := range map[string]string{
		"a full server":       full.ClientURL(),
		"a full account":      fullAccount.ClientURL(),
		"other credentials":   testbus.StartConf(t, "authorization {token: t}").ClientURL(),
		"frozen":              mock(t, func(net.Conn) {}),
		"frozen after INFO":   mock(t, func(c net.Conn) { _, _ = io.WriteString(c, mockInfo) }),
		"nobody is listening": fmt.Sprint("127.0.0.1:", testbus.FreePort(t)),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// The first server's time-out is never waited for.
			dialer := newDialer(t, bus.Options{ConnectTimeout: time.Hour}, first, second.ClientURL())
			greeted, err := dialer.Dial(t.Context())
			must(t, err)
			conn, err := dialer.LogIn(t.Context(), greeted, bus.Session{Protocol: 1})
			must(t, err)
			defer conn.Abort()
			next, err := dialer.Dial(t.Context())
			must(t, err)
			defer next.Abort()
			if conn.Info.ServerName != "second" || next.Info.ServerName != "second" {
				t.Fatalf("logged in at %s, and then greeted by %s", conn.Info.ServerName, next.Info.ServerName)
			}
		})
	}
}

func TestALoginOutlastsTheServersPatienceAndLearnsTheAccountsLimit(t *testing.T) {
	t.Parallel()
	server := testbus.StartConf(t, "authorization {timeout: 0.5}\naccounts {A: {limits: {max_payload: 2000}, users: [{user: u, password: p}]}}")
	dialer := newDialer(t, bus.Options{User: "u", Password: "p"}, server.ClientURL())
	greeted, err := dialer.Dial(t.Context())
	must(t, err)
	testbus.Eventually(t, "the server gives up", func() bool { return server.NumClients() == 0 })
	conn, err := dialer.LogIn(t.Context(), greeted, bus.Session{Protocol: 1})
	must(t, err)
	defer conn.Abort()
	if conn.Info.MaxPayload != 2000 {
		t.Fatalf("max_payload is %d", conn.Info.MaxPayload)
	}
}

func TestTheConnectTimeoutEndsAWait(t *testing.T) {
	t.Parallel()
	err := newDialer(t, bus.Options{ConnectTimeout: 200 * time.Millisecond}, mock(t, func(c net.Conn) { _, _ = io.WriteString(c, mockInfo) })).Probe(t.Context())
	if !errors.Is(err, bus.ErrUnreachable) {
		t.Fatalf("got %v", err)
	}
}

func TestWebSocket(t *testing.T) {
	t.Parallel()
	port := testbus.FreePort(t)
	testbus.StartConf(t, fmt.Sprintf("authorization {user: u, password: p}\nwebsocket {listen: \"127.0.0.1:%d\", no_tls: true}", port))
	plain := fmt.Sprint("127.0.0.1:", port)
	routes := http.NewServeMux()
	routes.Handle("/nats", httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: plain}))
	routes.Handle("/moved", http.RedirectHandler("/nats", http.StatusFound))
	routes.HandleFunc("/down", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	ingress := httptest.NewUnstartedServer(routes)
	ingress.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	ingress.StartTLS()
	t.Cleanup(ingress.Close)
	secure := "wss://u:p@" + ingress.Listener.Addr().String()
	trusting := bus.Options{TLSCA: file(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: ingress.Certificate().Raw})))}

	works(t, newClient(t, newDialer(t, bus.Options{User: "u", Password: "p"}, "ws://"+plain)), 0)
	works(t, newClient(t, newDialer(t, trusting, secure+"/nats")), 0)
	contains(t, newDialer(t, trusting, secure+"/other").Probe(t.Context()), "status 404: check the URL's path")
	contains(t, newDialer(t, trusting, secure+"/moved").Probe(t.Context()), "status 302")
	contains(t, newDialer(t, trusting, secure+"/down").Probe(t.Context()), bus.ErrUnreachable.Error())
	contains(t, newDialer(t, trusting, "ws://"+plain).Probe(t.Context()), "does not start with TLS")
	contains(t, newDialer(t, bus.Options{}, "ws://u:x@"+plain).Probe(t.Context()), "refused the sidecar's credentials")
}

func newCreds(t *testing.T) (creds, token, seed string) {
	public, seed := newUser(t)
	account, err := nkeys.CreateAccount()
	must(t, err)
	token, err = jwt.NewUserClaims(public).Encode(account)
	must(t, err)
	text, err := jwt.FormatUserConfig(token, []byte(seed))
	must(t, err)
	return string(text), token, seed
}

// sent returns the CONNECT that options give.
func sent(t *testing.T, options bus.Options) (connect struct {
	JWT, Sig, NKey, User, Pass string
	Token                      string `json:"auth_token"`
},
) {
	t.Helper()
	lines := make(chan string, 8)
	must(t, newDialer(t, options, mock(t, func(c net.Conn) { pong(c, func(line string) { lines <- line }) })).Probe(t.Context()))
	must(t, json.Unmarshal([]byte(strings.TrimPrefix(<-lines, "CONNECT ")), &connect))
	return connect
}

func TestAnAuthCalloutGetsCredsWithATokenOrUser(t *testing.T) {
	t.Parallel()
	creds, token, _ := newCreds(t)
	if got := sent(t, bus.Options{Creds: file(t, creds), Token: "t"}); got.JWT != token || got.Sig == "" || got.Token != "t" {
		t.Errorf("with a token: %+v", got)
	}
	if got := sent(t, bus.Options{Creds: file(t, creds), User: "u", Password: "p"}); got.JWT != token || got.User != "u" || got.Pass != "p" {
		t.Errorf("with a user: %+v", got)
	}
}

func TestSecretFilesAreReadHoweverTheyWereSaved(t *testing.T) {
	t.Parallel()
	creds, token, _ := newCreds(t)
	public, seed := newUser(t)
	for name, save := range map[string]func(string) string{
		"no line end": strings.TrimSpace,
		"spaces":      func(s string) string { return " " + strings.ReplaceAll(s, "\n", " \t\n") + "\n\n" },
		"Notepad":     func(s string) string { return "\ufeff" + strings.ReplaceAll(s, "\n", "\r\n") },
		"PowerShell": func(s string) string {
			wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(s, "\n", "\r\n"))
			must(t, err)
			return wide
		},
	} {
		if got := sent(t, bus.Options{Creds: file(t, save(creds)), TokenFile: file(t, save("t\n"))}); got.JWT != token || got.Token != "t" {
			t.Errorf("%s: %+v", name, got)
		}
		if got := sent(t, bus.Options{NKey: file(t, save(seed+"\n")), User: "u", PasswordFile: file(t, save("pä ss\n"))}); got.NKey != public || got.Pass != "pä ss" {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func TestAnEscapedPasswordLogsIn(t *testing.T) {
	t.Parallel()
	const password = "Mango,/?#%@: pie"
	server := testbus.StartConf(t, fmt.Sprintf("authorization {user: app, password: %q}", password))
	escaped := strings.ReplaceAll(url.QueryEscape(password), "+", "%20")
	works(t, newClient(t, newDialer(t, bus.Options{}, "nats://app:"+escaped+"@"+server.Addr().String())), 0)
}

func TestNoErrorQuotesASecret(t *testing.T) {
	t.Parallel()
	creds, _, seed := newCreds(t)
	port := testbus.FreePort(t)
	closed := fmt.Sprint("127.0.0.1:", port)
	for _, each := range []struct {
		secret, urls string
		options      bus.Options
	}{
		{"Mango", "nats://app:Mango,pie@" + closed, bus.Options{}},
		{"Mango", "nats://app:Mango/pie@" + closed, bus.Options{}},
		{"Mango", "nats://Mango#pie@" + closed, bus.Options{}},
		{"Mango", "nats://app:Mango%pie@" + closed, bus.Options{}},
		{"Mango", "http://app:Mango@" + closed, bus.Options{}},
		{"Mango", "ws://app:Mango@" + strings.TrimPrefix(mock(t, func(c net.Conn) { _ = c.Close() }), "nats://") + "/?key=Mango", bus.Options{}},
		{fmt.Sprint(port), "nats://" + closed + ",pie@127.0.0.1:" + fmt.Sprint(testbus.FreePort(t)), bus.Options{}},
		{"Mango", closed, bus.Options{User: "u", PasswordFile: "Mango"}},
		{"Mango", closed, bus.Options{TokenFile: file(t, "Mango\npie")}},
		{seed, closed, bus.Options{NKey: seed}},
		{seed, closed, bus.Options{Creds: creds}},
		{seed, closed, bus.Options{Creds: file(t, seed)}},
	} {
		each.options.URLs = strings.Split(each.urls, ",")
		dialer, err := bus.NewDialer(each.options)
		if err == nil {
			err = fmt.Errorf("%s: %w", dialer, dialer.Probe(t.Context()))
		}
		if strings.Contains(err.Error(), each.secret) {
			t.Errorf("%s: %v", each.urls, err)
		}
	}
	_, err := bus.NewDialer(bus.Options{URLs: []string{closed}, Creds: file(t, seed)})
	contains(t, err, "holds no JWT")
}

func TestTheLineLimitIsTheServersOwn(t *testing.T) {
	t.Parallel()
	for _, limit := range []int{700, bus.DefaultLine, 10_000} {
		server := testbus.StartConf(t, fmt.Sprint("max_control_line: ", limit))
		dialer := newDialer(t, bus.Options{}, server.ClientURL())
		for length := 1; length < 2*bus.LongestLine; length++ {
			if got := dialer.TakesLine(t.Context(), length); got != (length <= limit) {
				t.Fatalf("under %d, a line of %d fits: %v", limit, length, got)
			}
		}
		if varz, err := server.Varz(nil); err != nil || varz.TotalConnections > 20 {
			t.Fatalf("it took %d connections to find %d: %v", varz.TotalConnections, limit, err)
		}
	}
}
