package source_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy"
)

func serve(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server
}

func systemFrom(t *testing.T, files map[string]string, addresses ...string) string {
	files["sluice.yaml"] = policyfiles.Clinic + `policy: ["` + strings.Join(addresses, `", "`) + `"]`
	return policyfiles.WriteSystem(t, files)
}

func TestURLsThatDifferOnlyInWhatIsRedactedAllLoad(t *testing.T) {
	server := serve(t, func(w http.ResponseWriter, r *http.Request) {
		user, _, _ := r.BasicAuth()
		fmt.Fprint(w, tarball(t, "a.rego", fmt.Sprintf("package sluice\ndeny contains 1 if input.subject == %q", r.URL.RawQuery+user)))
	})
	file := systemFrom(t, map[string]string{}, server.URL+"/b?one", server.URL+"/b?two", strings.Replace(server.URL, "//", "//three:x@", 1)+"/b")
	engine := mustLoad(t, file, policy.Options{})
	for subject, rule := range map[string]string{"one": policy.RulePolicy, "two": policy.RulePolicy, "three": policy.RulePolicy, "four": ""} {
		if got := verdict(engine, subject); got.Rule != rule || got.Allow != (rule == "") {
			t.Errorf("%s: got %+v, want rule %q", subject, got, rule)
		}
	}
}

func TestWatchWaitsAsOneServerAsksAndPollsTheOther(t *testing.T) {
	var busy atomic.Int64
	limited := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		if busy.Add(1) == 2 {
			w.Header().Set("Retry-After", "3600")
			w.WriteHeader(http.StatusTooManyRequests)
			return
		}
		fmt.Fprint(w, tarball(t, "data.json", `{"x": 1}`))
	})
	other := serveBundle(t, tarball(t, "a.rego", denyAll("0")))
	file := systemFrom(t, map[string]string{"token": "letmein"}, limited.URL, other.URL)
	w := watch(t, file, policy.Options{BundlePoll: time.Millisecond, BundleTokenFile: filepath.Join(filepath.Dir(file), "token")}, time.Minute)
	w.expect("429")
	for _, reason := range []string{"1", "2"} {
		other.archive.Store(tarball(t, "a.rego", denyAll(reason)))
		w.expect("applied: " + reason)
	}
	if busy.Load() != 2 {
		t.Errorf("the busy server was asked %d times", busy.Load())
	}
	w.hup <- os.Interrupt
	w.expect("429", "recovered")
}

func TestADeltaIsAnsweredByAskingForASnapshot(t *testing.T) {
	var version atomic.Int64
	server := serve(t, func(w http.ResponseWriter, r *http.Request) {
		etag := fmt.Sprintf(`"%d"`, version.Load())
		switch w.Header().Set("ETag", etag); r.Header.Get("If-None-Match") {
		case etag:
			w.WriteHeader(http.StatusNotModified)
		case "":
			fmt.Fprint(w, tarball(t, "a.rego", readsData, "data.json", `{"x": `+etag+`}`))
		default:
			fmt.Fprint(w, tarball(t, "patch.json", `{"data": [{"op": "upsert", "path": "/x", "value": `+etag+`}]}`))
		}
	})
	w := watch(t, systemFrom(t, map[string]string{}, server.URL), policy.Options{BundlePoll: time.Millisecond}, time.Minute)
	version.Store(1)
	w.expect("applied: 1")
}

func TestHeadersStayWithTheirHost(t *testing.T) {
	store := serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Encoding", "gzip") // as object stores often have it
		fmt.Fprint(w, tarball(t, "a.rego", denyAll("saw:"+r.Header.Get("Private-Token")+r.Header.Get("Authorization")+r.Referer())))
	})
	front := serve(t, func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, strings.Replace(store.URL, "127.0.0.1", "localhost", 1), http.StatusFound)
	})
	for address, want := range map[string]string{store.URL: "saw:aBasic b", front.URL + "?sig=c": "saw:"} {
		file := systemFrom(t, map[string]string{"headers": "\ufeff# ours\r\nPRIVATE-TOKEN: a\r\n\r\nAuthorization: Basic b\r\n"}, address)
		if got := denial(mustLoad(t, file, policy.Options{BundleHeadersFile: filepath.Join(filepath.Dir(file), "headers")})); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	file := systemFrom(t, map[string]string{"headers": "s3cret"}, store.URL)
	if _, err := policy.Load(t.Context(), file, policy.Options{BundleHeadersFile: filepath.Join(filepath.Dir(file), "headers")}); err == nil || !strings.Contains(err.Error(), "line 1") || strings.Contains(err.Error(), "s3cret") {
		t.Errorf("got %v", err)
	}
}

func TestAPrivateAuthorityAndAClientCertificate(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if len(r.TLS.PeerCertificates) == 0 {
			w.WriteHeader(http.StatusForbidden)
		}
		fmt.Fprint(w, tarball(t, "a.rego", denyAll("it loads")))
	}))
	server.TLS, server.Config.ErrorLog = &tls.Config{ClientAuth: tls.RequestClientCert}, log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	key, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	file := systemFrom(t, map[string]string{
		"cert": string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})),
		"key":  string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})),
	}, server.URL)
	certFile, keyFile := filepath.Join(filepath.Dir(file), "cert"), filepath.Join(filepath.Dir(file), "key")
	for want, opts := range map[string]policy.Options{
		"certificate signed by unknown authority": {},
		"holds no PEM certificate":                {BundleCAFile: keyFile},
		"403":                                     {BundleCAFile: certFile},
		"not a PEM certificate and its key":       {BundleCAFile: certFile, BundleCertFile: certFile},
		"<nil>":                                   {BundleCAFile: certFile, BundleCertFile: certFile, BundleCertKeyFile: keyFile},
	} {
		if _, err := policy.Load(t.Context(), file, opts); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
