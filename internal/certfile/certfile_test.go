package certfile

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestFilesAsPeopleSaveThem(t *testing.T) {
	server := httptest.NewTLSServer(http.NotFoundHandler())
	defer server.Close()
	private, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	cert := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	key := string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
	file := func(flag, content string) File {
		if content == "" {
			return File{Flag: flag}
		}
		name := filepath.Join(t.TempDir(), "file.pem")
		if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		return File{flag, name}
	}
	pasted := func(text string) string { return "\ufeff  " + strings.ReplaceAll(text, "\n", "\r\n  ") }
	for name, c := range map[string]struct{ authorities, cert, key, fault string }{
		"plain":                  {cert, cert, key, ""},
		"indented, from Windows": {pasted(cert), pasted(cert), pasted(key), ""},
		"in one file":            {cert, cert + key, "", ""},
		"no key":                 {cert, cert, "", "--cert and --key are not a PEM certificate and its key"},
		"only a key":             {cert, "", key, "--cert and --key"},
		"no authority":           {key, cert, key, "holds no PEM certificate"},
		"a wrong file":           {strings.Repeat("a", 8<<20+1), cert, key, "file.pem: the file is larger"},
	} {
		config, err := Client(file("--ca", c.authorities), file("--cert", c.cert), file("--key", c.key))
		if c.fault == "" && (err != nil || config.RootCAs == nil || len(config.Certificates) != 1) || !strings.Contains(fmt.Sprint(err), c.fault) {
			t.Errorf("%s: got %v, want %q", name, err, c.fault)
		}
	}
	if _, err := KeyPair(file("--cert", cert), File{"--key", key}); err == nil || strings.Contains(err.Error(), "PRIVATE") {
		t.Errorf("a key in place of its file's name: %v", err)
	}
}
