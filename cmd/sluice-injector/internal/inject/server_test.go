package inject

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// newPair returns a self-signed certificate and its key, and a client that trusts only it.
func newPair() (cert, key []byte, client *http.Client) {
	private := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	cert = pem.EncodeToMemory(&pem.Block{
		Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)),
	})
	key = pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))})
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(cert)
	return cert, key, &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}}
}

func TestCertificateFollowsItsFiles(t *testing.T) {
	certFile, keyFile := filepath.Join(t.TempDir(), "tls.crt"), filepath.Join(t.TempDir(), "tls.key")
	write := func(file string, content []byte) {
		if err := os.WriteFile(file, content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := LoadCertificate(certFile, keyFile, quiet); err == nil {
		t.Error("a missing certificate loaded")
	}
	oldCert, oldKey, oldClient := newPair()
	newCert, newKey, newClient := newPair()
	write(certFile, oldCert)
	write(keyFile, oldKey)

	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	ctx, stop := context.WithCancel(t.Context())
	served, certificate := make(chan error, 1), must(LoadCertificate(certFile, keyFile, quiet))
	go func() {
		served <- Serve(ctx, listener, must(newInjector(plainSettings)).Handler(quiet), certificate, quiet)
	}()
	trusts := func(client *http.Client) bool {
		answer, err := client.Get("https://" + listener.Addr().String() + "/healthz")
		return err == nil && answer.Body.Close() == nil && answer.StatusCode == http.StatusOK
	}

	if !trusts(oldClient) || trusts(newClient) {
		t.Error("the first certificate is not served")
	}
	if write(certFile, newCert); !trusts(oldClient) {
		t.Error("half a swap lost the first certificate")
	}
	if write(keyFile, newKey); trusts(oldClient) || !trusts(newClient) {
		t.Error("the second certificate is not served")
	}
	stop()
	if err := <-served; err != nil {
		t.Error(err)
	}
}

func TestBadReviews(t *testing.T) {
	handler := must(newInjector(plainSettings)).Handler(quiet)
	const start = `{"apiVersion": "admission.k8s.io/v1", "request": {"operation": "CREATE", `
	for body, want := range map[string]string{
		"":                                      "send an AdmissionReview",
		`{"apiVersion": "admission.k8s.io/v1"}`: "send an AdmissionReview",
		`{"apiVersion": "v2", "request": {}}`:   "send an AdmissionReview",
		start + `"name": "` + strings.Repeat("a", maxReview) + `"}}`: "send an AdmissionReview",
		start + `"kind": {"kind": "Job"}, "object": {}}}`:            `"allowed":false`,
		start + `"kind": {"kind": "Pod"}}}`:                          `"allowed":false`,
		start + `"kind": {"kind": "Pod"}, "object": {"spec": 1}}}`:   `"allowed":false`,
		start + `"kind": {"kind": "Pod"}, "object": {}}}`:            `"allowed":true`,
	} {
		for _, route := range []string{"/mutate", "/validate"} {
			recorder := httptest.NewRecorder()
			handler.ServeHTTP(recorder, httptest.NewRequest(http.MethodPost, route, strings.NewReader(body)))
			if !strings.Contains(recorder.Body.String(), want) {
				t.Errorf("%s %.150s: got %s, want %s", route, body, recorder.Body, want)
			}
		}
	}
}
