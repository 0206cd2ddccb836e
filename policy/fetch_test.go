package policy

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
)

func serve(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server
}

func systemFrom(t *testing.T, files map[string]string, addresses ...string) string {
	files["sluice.yaml"] = clinic + `policy: ["` + strings.Join(addresses, `", "`) + `"]`
	return writeSystem(t, files)
}

func TestURLsThatDifferOnlyInWhatIsRedactedAllLoad(t *testing.T) {
	server := serve(t, func(w http.ResponseWriter, r *http.Request) {
		user, _, _ := r.BasicAuth()
		fmt.Fprint(w, tarball(t, "a.rego", fmt.Sprintf("package sluice\ndeny contains 1 if input.subject == %q", r.URL.RawQuery+user)))
	})
	file := systemFrom(t, map[string]string{}, server.URL+"/b?one", server.URL+"/b?two", strings.Replace(server.URL, "//", "//three:x@", 1)+"/b")
	engine := mustLoad(t, file, Options{})
	for subject, rule := range map[string]string{"one": RulePolicy, "two": RulePolicy, "three": RulePolicy, "four": ""} {
		wantRule(t, engine.verdict(engine.flow(Publish, "kiosk", "low"), on(subject, "")), rule)
	}
}

func TestFailedRequestsBackOff(t *testing.T) {
	var retryAfter atomic.Value
	server := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		if text := retryAfter.Load().(string); text != "never" {
			w.Header().Set("Date", "Mon, 07 Jan 2030 08:00:00 GMT")
			w.Header().Set("Retry-After", text)
			w.WriteHeader(http.StatusTooManyRequests)
		}
	})
	last := download{body: []byte("kept")}
	for _, step := range []struct {
		retryAfter string
		longest    time.Duration
	}{
		{"", 2 * time.Second}, {"1", 4 * time.Second}, {"soon", 8 * time.Second}, {"120", 2 * time.Minute}, {"-1", 32 * time.Second}, {"", time.Minute},
		{"Mon, 07 Jan 2030 08:05:00 GMT", 5 * time.Minute}, {"99999999999999999999", time.Hour}, {"", time.Minute},
	} {
		retryAfter.Store(step.retryAfter)
		before := time.Now()
		last = fetch(t.Context(), server.URL, last, Options{})
		if last.retryAt.Sub(before) < step.longest*3/4 || time.Until(last.retryAt) > step.longest || string(last.body) != "kept" || last.err == nil {
			t.Errorf("%+v: got %+v", step, last)
		}
	}
	retryAfter.Store("never")
	if last = fetch(t.Context(), server.URL, last, Options{}); last.err != nil || last.failures != 0 || !last.retryAt.IsZero() {
		t.Errorf("after a good answer: %+v", last)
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
	w := watch(t, file, Options{BundlePoll: time.Millisecond, BundleTokenFile: filepath.Join(filepath.Dir(file), "token")}, time.Minute)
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
	w := watch(t, systemFrom(t, map[string]string{}, server.URL), Options{BundlePoll: time.Millisecond}, time.Minute)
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
		if got := mustLoad(t, file, Options{BundleHeadersFile: filepath.Join(filepath.Dir(file), "headers")}).denial(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	file := systemFrom(t, map[string]string{"headers": "s3cret"}, store.URL)
	if _, err := Load(t.Context(), file, Options{BundleHeadersFile: filepath.Join(filepath.Dir(file), "headers")}); err == nil || !strings.Contains(err.Error(), "line 1") || strings.Contains(err.Error(), "s3cret") {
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
	for want, opts := range map[string]Options{
		"certificate signed by unknown authority": {},
		"holds no PEM certificate":                {BundleCAFile: keyFile},
		"403":                                     {BundleCAFile: certFile},
		"not a PEM certificate and its key":       {BundleCAFile: certFile, BundleCertFile: certFile},
		"<nil>":                                   {BundleCAFile: certFile, BundleCertFile: certFile, BundleCertKeyFile: keyFile},
	} {
		if _, err := Load(t.Context(), file, opts); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
