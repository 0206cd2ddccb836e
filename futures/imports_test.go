package futures_test

import (
	"os/exec"
	"strings"
	"testing"
)

func TestServicesLinkNeitherOPANorTheServer(t *testing.T) {
	linked, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".", "../labels/flow").Output()
	if err != nil || !strings.Contains(string(linked), "github.com/nats-io/nats.go") {
		t.Fatalf("listing the dependencies: %v\n%s", err, linked)
	}
	for _, heavy := range []string{"open-policy-agent", "nats-server", "prometheus", "futures/store"} {
		if strings.Contains(string(linked), heavy) {
			t.Errorf("a service would link %s", heavy)
		}
	}
}
