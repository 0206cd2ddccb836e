package sidecar_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/sidecar"
)

const oneService = "services: {a: {clearance: low}}"

func writeFile(t *testing.T, content []byte) string {
	t.Helper()
	name := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(name, content, 0o600))
	return name
}

// certificate returns the files of a self-signed certificate for loopback, and a
// server configuration that presents it and trusts it in clients.
func certificate(t *testing.T) (certFile, keyFile string, config *tls.Config) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		IsCA: true, BasicConstraintsValid: true,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	must(t, err)
	keyDER, err := x509.MarshalECPrivateKey(key)
	must(t, err)
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(certPEM)
	return writeFile(t, certPEM), writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: keyDER})),
		&tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}, ClientCAs: pool}
}

func newKey(t *testing.T, create func() (nkeys.KeyPair, error)) (key nkeys.KeyPair, public string, seed []byte) {
	t.Helper()
	key, err := create()
	must(t, err)
	public, publicErr := key.PublicKey()
	seed, seedErr := key.Seed()
	must(t, errors.Join(publicErr, seedErr))
	return key, public, seed
}

// operator returns what makes a server trust one account, whose largest payload is
// below the server's, and the creds file of a user in it.
func operator(t *testing.T) (trust func(*server.Options), credsFile string) {
	t.Helper()
	operatorKey, operatorID, _ := newKey(t, nkeys.CreateOperator)
	accountKey, accountID, _ := newKey(t, nkeys.CreateAccount)
	_, userID, seed := newKey(t, nkeys.CreateUser)
	account := jwt.NewAccountClaims(accountID)
	account.Limits.Payload = 10_000
	accountJWT, err := account.Encode(operatorKey)
	must(t, err)
	userJWT, err := jwt.NewUserClaims(userID).Encode(accountKey)
	must(t, err)
	creds, err := jwt.FormatUserConfig(userJWT, seed)
	must(t, err)
	resolver := &server.MemAccResolver{}
	must(t, resolver.Store(accountID, accountJWT))
	return func(o *server.Options) {
		o.JetStream, o.TrustedKeys, o.AccountResolver = false, []string{operatorID}, resolver
	}, writeFile(t, creds)
}

func TestEveryWayToLogIn(t *testing.T) {
	t.Parallel()
	cert, key, serverTLS := certificate(t)
	otherCert, otherKey, _ := certificate(t)
	_, user, seed := newKey(t, nkeys.CreateUser)
	_, _, otherSeed := newKey(t, nkeys.CreateUser)
	trust, creds := operator(t)
	_, otherCreds := operator(t)
	withTLS := func(first bool, clients tls.ClientAuthType) func(*server.Options) {
		return func(o *server.Options) {
			o.TLSConfig, o.TLSHandshakeFirst, o.TLSTimeout = serverTLS.Clone(), first, testbus.Patience.Seconds()
			o.TLSConfig.ClientAuth, o.TLSVerify = clients, clients != tls.NoClientCert
		}
	}
	const refused = "refused the sidecar's credentials"
	for name, way := range map[string]struct {
		server       func(*server.Options)
		right, wrong bus.Options
		fault        string
		anonymous    bool
	}{
		"password": {func(o *server.Options) { o.Username, o.Password = "u", "p" }, bus.Options{User: "u", Password: "p"}, bus.Options{User: "u", Password: "x"}, refused, false},
		"token":    {func(o *server.Options) { o.Authorization = "t" }, bus.Options{Token: "t"}, bus.Options{}, refused, false},
		"nkey": {
			func(o *server.Options) { o.Nkeys = []*server.NkeyUser{{Nkey: user}} },
			bus.Options{NKey: writeFile(t, seed)}, bus.Options{NKey: writeFile(t, otherSeed)}, refused, false,
		},
		"creds": {trust, bus.Options{Creds: creds}, bus.Options{Creds: otherCreds}, refused, false},
		"no_auth_user": {
			func(o *server.Options) {
				o.Users, o.NoAuthUser = []*server.User{{Username: "u", Password: "p"}, {Username: "guest"}}, "guest"
			},
			bus.Options{User: "u", Password: "p"}, bus.Options{User: "u", Token: "t"}, "only one of", true,
		},
		"TLS": {withTLS(false, tls.NoClientCert), bus.Options{TLSCA: cert}, bus.Options{TLSCA: otherCert}, "give --tlsca", true},
		"mTLS": {
			withTLS(false, tls.RequireAndVerifyClientCert),
			bus.Options{TLSCA: cert, TLSCert: cert, TLSKey: key}, bus.Options{TLSCA: cert, TLSCert: otherCert, TLSKey: otherKey}, "check --tlscert", false,
		},
		"TLS first":     {withTLS(true, tls.NoClientCert), bus.Options{TLSCA: cert, TLSFirst: true}, bus.Options{TLSCA: key}, "no PEM certificate", true},
		"not TLS first": {withTLS(false, tls.NoClientCert), bus.Options{TLSCA: cert}, bus.Options{TLSCA: cert, TLSFirst: true}, "remove --tlsfirst", true},
		"no downgrade":  {func(*server.Options) {}, bus.Options{}, bus.Options{TLSCA: cert}, "does not offer it", true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBedOn(t, strings.Replace(withOptions(t, way.server), "tls://", "nats://", 1), oneService)
			way.right.URLs, way.wrong.URLs = []string{b.url}, []string{b.url}
			b.adjust = func(o *sidecar.Options) { o.Upstream = way.wrong }
			if _, err := sidecar.Start(t.Context(), b.options("a")); err == nil || !strings.Contains(err.Error(), way.fault) {
				t.Fatalf("the wrong login gave %v, want %q", err, way.fault)
			}
			b.adjust = func(o *sidecar.Options) { o.Upstream = way.right }
			// The service may keep credentials of its own, which mean nothing here.
			ownKey, err := nats.NkeyOptionFromSeed(writeFile(t, otherSeed))
			must(t, err)
			a := b.connect("a", ownKey)
			a.answer("x", "answer")
			a.ask("x", strings.Repeat("x", int(a.MaxPayload()))).expect("answer")
			must(t, b.sidecar("a").Ready())
			dialer, err := bus.NewDialer(way.right)
			must(t, err)
			equal(t, "takes anonymous clients", dialer.TakesAnonymous(t.Context()), way.anonymous)
		})
	}
}

func TestAServerThatStartsWithTLSIsNamedAsTheCause(t *testing.T) {
	t.Parallel()
	_, _, config := certificate(t)
	url := withOptions(t, func(o *server.Options) { o.TLSConfig, o.TLSHandshakeFirst, o.TLSTimeout = config, true, 60 })
	b := newBedOn(t, url, oneService)
	if b.sidecar("a").Ready() == nil {
		t.Fatal("ready without a bus")
	}
	contains(t, b.logged(), "add --tlsfirst")
}

func TestASecondConnectCannotSwitchTheAccount(t *testing.T) {
	t.Parallel()
	url := withOptions(t, func(o *server.Options) {
		o.JetStream, o.Accounts = false, []*server.Account{server.NewAccount("own"), server.NewAccount("other")}
		o.Users = []*server.User{{Username: "own", Password: "p", Account: o.Accounts[0]}, {Username: "other", Password: "p", Account: o.Accounts[1]}}
	})
	b := newBedOn(t, strings.Replace(url, "//", "//own:p@", 1), oneService)
	in, switched := b.connect("").listen("x"), `CONNECT {"verbose":false,"user":"other","pass":"p"}`+"\r\n"
	equal(t, "answer", dial(t, b.urlOf("a")).exchange(switched+switched+"PUB x 3\r\nown\r\n"), "")
	in.expect("own")
}

func TestFailoverStaysBehindTheSidecar(t *testing.T) {
	t.Parallel()
	nodes := testbus.Cluster(t, 3, func(o *server.Options) { o.LameDuckDuration, o.LameDuckGracePeriod = time.Second, 500*time.Millisecond })
	nothingHere := fmt.Sprintf("nats://127.0.0.1:%d", testbus.FreePort(t))
	b := newBedOn(t, strings.Join([]string{nothingHere, nodes[0].ClientURL(), nodes[1].ClientURL(), nodes[2].ClientURL()}, ","), oneService)
	lameDuck, back := make(chan bool, 8), make(chan string, 8)
	a := b.connect("a", nats.LameDuckModeHandler(func(*nats.Conn) { lameDuck <- true }),
		nats.ReconnectHandler(func(c *nats.Conn) { back <- c.ConnectedServerName() }))
	in := a.listen("x")
	equal(t, "server", a.ConnectedServerName(), "node-0")

	go nodes[0].LameDuckShutdown()
	receive(t, lameDuck)
	equal(t, "a new connection's server", b.connect("a").ConnectedServerName(), "node-1")
	equal(t, "server after lame duck", receive(t, back), "node-1")
	nodes[1].Shutdown()
	equal(t, "server after a stop", receive(t, back), "node-2")

	a.send("x", "still works")
	in.expect("still works")
	equal(t, "known servers", strings.Join(a.Servers(), " "), b.urlOf("a"))
	if info := dial(t, b.urlOf("a")).info; strings.Contains(info, "connect_urls") || strings.Contains(info, fmt.Sprint(nodes[2].Addr().(*net.TCPAddr).Port)) {
		t.Fatalf("INFO shows the way round: %s", info)
	}
}

func TestTheSidecarWaitsForTheBus(t *testing.T) {
	t.Parallel()
	port := testbus.FreePort(t)
	b := newBedOn(t, fmt.Sprintf("127.0.0.1:%d", port), oneService)
	connected := make(chan bool, 1)
	a := b.connect("a", nats.RetryOnFailedConnect(true), nats.ConnectHandler(func(*nats.Conn) { connected <- true }))
	if b.sidecar("a").Ready() == nil {
		t.Fatal("ready without a bus")
	}
	testbus.Start(t, func(o *server.Options) { o.Port = port })
	receive(t, connected)
	a.answer("x", "answer")
	a.ask("x", "").expect("answer")
	testbus.Eventually(t, "it is ready", func() bool { return b.sidecar("a").Ready() == nil })
}
