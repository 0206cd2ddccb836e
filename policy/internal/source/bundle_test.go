package source_test

import (
	"bytes"
	"compress/gzip"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/open-policy-agent/opa/v1/bundle"

	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/policy/internal/source"
)

func newBundle(rules string, regoVersion int) bundle.Bundle {
	return bundle.Bundle{
		Manifest: bundle.Manifest{RegoVersion: &regoVersion},
		Data:     map[string]any{"reason": "from data"},
		Modules:  []bundle.ModuleFile{{URL: "/a.rego", Path: "/a.rego", Raw: []byte(rules)}},
	}
}

func pack(t *testing.T, contents bundle.Bundle) string {
	t.Helper()
	var archive bytes.Buffer
	if err := bundle.NewWriter(&archive).DisableFormat(true).Write(contents); err != nil {
		t.Fatal(err)
	}
	return archive.String()
}

func newKeyPair(t *testing.T) (private, public string) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	privateDER, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		t.Fatal(err)
	}
	publicDER, err := x509.MarshalPKIXPublicKey(key.Public())
	if err != nil {
		t.Fatal(err)
	}
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: privateDER})),
		string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: publicDER}))
}

func TestBundleSignatures(t *testing.T) {
	private, public := newKeyPair(t)
	_, otherPublic := newKeyPair(t)
	unsigned := newBundle("package sluice\ndeny contains data.reason\n", 1)
	signed := unsigned
	if err := signed.GenerateSignature(bundle.NewSigningConfig(private, "ES256", ""), "any", false); err != nil {
		t.Fatal(err)
	}
	tampered := newBundle("package sluice\n", 1)
	tampered.Signatures = signed.Signatures
	for _, test := range []struct {
		contents  bundle.Bundle
		key, want string
	}{
		{signed, public, "from data"},
		{unsigned, "", "from data"},
		{signed, "", "name its public key with --bundle-key"},
		{signed, otherPublic, "does not fit --bundle-key"},
		{unsigned, public, "the bundle is not signed"},
		{tampered, public, "digest mismatch"},
	} {
		file := policyfiles.WriteSystem(t, map[string]string{"policy/b.tar.gz": pack(t, test.contents), "key.pem": test.key})
		opts := policy.Options{BundleAlgorithm: "ES256"}
		if test.key != "" {
			opts.BundleKeyFile = filepath.Join(filepath.Dir(file), "key.pem")
		}
		engine, err := policy.Load(t.Context(), file, opts)
		got := fmt.Sprint(err)
		if err == nil {
			got = denial(engine)
		}
		if !strings.Contains(got, test.want) {
			t.Errorf("got %q, want %q", got, test.want)
		}
	}
}

func TestBadBundles(t *testing.T) {
	var bomb bytes.Buffer
	packer, _ := gzip.NewWriterLevel(&bomb, gzip.BestSpeed)
	if _, err := packer.Write(make([]byte, source.MaxBundleSize+1)); err != nil || packer.Close() != nil {
		t.Fatal(err)
	}
	whole := pack(t, newBundle(denyAll("a"), 1))
	for want, archive := range map[string]string{
		`set "rego_version": 0`: pack(t, newBundle("package sluice\ndeny[x] { x := 1 }", 1)),
		`did you mean`:          pack(t, newBundle("package sluice\ndeny contains input.subjcet", 1)),
		`unpacks to more than`:  bomb.String(),
		`not a whole`:           whole[:len(whole)-9],
	} {
		_, err := policy.Load(t.Context(), policyfiles.WriteSystem(t, map[string]string{"policy/b.tar.gz": archive}), policy.Options{})
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "b.tar.gz") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// bundleServer serves one bundle to the bearer of "letmein", and 503 while it has none.
type bundleServer struct {
	*httptest.Server
	archive   atomic.Value
	unchanged atomic.Int64
}

func serveBundle(t *testing.T, archive string) *bundleServer {
	server := &bundleServer{}
	server.archive.Store(archive)
	server.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		archive := server.archive.Load().(string)
		switch etag := fmt.Sprintf(`"%x"`, sha256.Sum256([]byte(archive))); {
		case r.Header.Get("Authorization") != "Bearer letmein":
			w.WriteHeader(http.StatusUnauthorized)
		case archive == "":
			w.WriteHeader(http.StatusServiceUnavailable)
		case r.Header.Get("If-None-Match") == etag:
			server.unchanged.Add(1)
			w.WriteHeader(http.StatusNotModified)
		default:
			w.Header().Set("ETag", etag)
			fmt.Fprint(w, archive)
		}
	}))
	t.Cleanup(server.Close)
	return server
}

func TestFetchErrorsHideCredentials(t *testing.T) {
	server := serveBundle(t, "")
	address := strings.Replace(server.URL, "//", "//user:s3cret@", 1) + "/b.tar.gz?sig=s3cret"
	file := policyfiles.WriteSystem(t, map[string]string{"sluice.yaml": policyfiles.Clinic + fmt.Sprintf("policy: [%q]", address)})
	for _, want := range []string{"401 Unauthorized", "refused"} {
		if _, err := policy.Load(t.Context(), file, policy.Options{}); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("got %v, want %q", err, want)
		}
		server.Close()
	}
}
