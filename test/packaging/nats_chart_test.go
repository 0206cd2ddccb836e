package packaging

import (
	"crypto/sha256"
	"fmt"
	"os"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
)

const (
	natsValues    = "../../examples/kubernetes/nats-values.yaml"
	natsRendering = "testdata/nats-rendered.yaml"
	// accountsMark stands for accounts.conf in the rendering.
	accountsMark = "ACCOUNTS"
)

// The official chart is not a Go module, so the tests keep what it renders.
func TestNATSRenderingIsCurrent(t *testing.T) {
	header := fmt.Sprintf("# Rendered by the official NATS chart from nats-values.yaml with SHA-256 %x.\n", sha256.Sum256([]byte(read(natsValues))))
	if official := os.Getenv("SLUICE_TEST_NATS_CHART"); official != "" {
		write(natsRendering, header+must(helm("template", "nats", official, "--namespace", "nats", "-f", natsValues,
			"--set", `configMap.merge.data.accounts\.conf=`+accountsMark,
			"-s", "templates/config-map.yaml", "-s", "templates/stateful-set.yaml", "-s", "templates/extra-resources.yaml")))
	}
	if !strings.HasPrefix(read(natsRendering), header) {
		t.Error("nats-values.yaml has changed: run this test with SLUICE_TEST_NATS_CHART set to the chart's folder")
	}
}

// startNATS runs the official chart's pod with the accounts in the folder bus, and the Secret nats-tls.
func startNATS(t *testing.T, bus string, secrets objects) *runningPod {
	t.Helper()
	release := decode(read(natsRendering))
	config, pod := only[*core.ConfigMap](release), podOf(only[*apps.StatefulSet](release))
	config.Data["accounts.conf"] = strings.Replace(config.Data["accounts.conf"], accountsMark, read(bus, "accounts.conf"), 1)
	config.Namespace, pod.Namespace = "nats", "nats"
	return startPod(newHost(t), pod, append(release, secrets...))
}

// startBeside starts a pod that can reach NATS by its Service's name.
func (c *cluster) startBeside(nats *runningPod, pod *core.Pod) *runningPod {
	c.t.Helper()
	h := newHost(c.t)
	h.route("nats.nats.svc", 4222, nats.host)
	return startPod(h, c.mustCreate(pod), c.stored)
}
