// Package interop runs NATS clients that know nothing of Sluice through the real
// binary: the nats CLI, the Node client and the C client. .ci/interop provides
// them; without them the tests are left out.
package interop

import (
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/internal/testbed/testproc"
)

const script = ".ci/interop"

func TestMain(m *testing.M) { testproc.Main(m) }

// clinic is a bus with a sidecar for the lab, the ward and the kiosk. Programs
// in its folder find them in LAB_URL, WARD_URL and KIOSK_URL.
type clinic struct {
	testproc.Folder
	sidecars map[string]testproc.Sidecar
}

func startClinic(t *testing.T, configFile string) clinic {
	t.Helper()
	c, bus := clinic{testproc.NewFolder(t), map[string]testproc.Sidecar{}}, testbus.URL(t)
	c.Write("sluice.yaml", testproc.ReadFile(t, configFile))
	c.Write("key", c.Run(testproc.Sluice(t), "keygen"))
	for _, name := range []string{"lab", "ward", "kiosk"} {
		c.sidecars[name] = c.Sidecar(name, bus, "--key-file", "key")
		c.Folder = c.With(strings.ToUpper(name) + "_URL=" + c.sidecars[name].URL)
	}
	t.Cleanup(func() {
		for name, sidecar := range c.sidecars {
			checkNobodyWasCutOff(t, name, sidecar)
			if t.Failed() {
				t.Logf("the sidecar of %s:\n%s", name, sidecar.Output())
			}
		}
	})
	return c
}

var cutOff = regexp.MustCompile(`sluice_disconnects_total\{reason="(?:protocol|limit|slow_consumer|upstream)".*\} (\d+)`)

// checkNobodyWasCutOff notices a lost connection that a client hid by reconnecting.
func checkNobodyWasCutOff(t *testing.T, name string, sidecar testproc.Sidecar) {
	t.Helper()
	response, err := http.Get("http://" + sidecar.Admin + "/metrics")
	must(t, err)
	defer response.Body.Close()
	metrics, err := io.ReadAll(response.Body)
	must(t, err)
	counters := cutOff.FindAllStringSubmatch(string(metrics), -1)
	if counters == nil {
		t.Errorf("the sidecar of %s counts no disconnects", name)
	}
	for _, counter := range counters {
		if counter[1] != "0" {
			t.Errorf("a connection was cut off: %s", counter[0])
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// checkTranscript compares lines. A wanted line that ends in … gives only the beginning.
func checkTranscript(t *testing.T, got, want string) {
	t.Helper()
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(want), "…\n", ".*\n") + "$"
	if !regexp.MustCompile(pattern).MatchString(got) {
		t.Errorf("the client printed:\n%s\nwant:\n%s", got, want)
	}
}
