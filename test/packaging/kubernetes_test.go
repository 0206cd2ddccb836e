package packaging

import (
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	monitoring "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
)

// clinicSecrets runs the example's script, and returns its folder too.
func clinicSecrets(t *testing.T) (bus string, secrets objects) {
	t.Helper()
	needTool(t, "openssl")
	bus = filepath.Join(t.TempDir(), "bus")
	return bus, decode(mustRun(withSluice(inRepository("examples/kubernetes/secrets.sh", bus))))
}

func TestClinicOnKubernetes(t *testing.T) {
	t.Parallel()
	bus, secrets := clinicSecrets(t)
	manifests := decode(read(repository, "examples/kubernetes/clinic.yaml"))
	namespaces := decode(read(repository, "examples/kubernetes/namespaces.yaml"))
	c := install(t, append(render(t, clinicValues...), secrets...))
	for _, object := range slices.Concat(c.stored, manifests) {
		if name := object.(meta.Object).GetNamespace(); name != "" {
			find[*core.Namespace](namespaces, "", name)
		}
	}
	server, services := startNATS(t, bus, secrets), map[string]*container{}
	var pods []*runningPod
	for _, deployment := range every[*apps.Deployment](manifests) {
		pod := c.startBeside(server, podOf(deployment))
		find[*core.ServiceAccount](manifests, pod.Namespace, pod.Spec.ServiceAccountName)
		wantError(t, restricted(pod.Pod), "")
		pods, services[deployment.Name] = append(pods, pod), pod.containers["clinic"]
		services[deployment.Name].awaitOutput("is ready")
	}
	wantClinic(t, services)
	for _, pod := range pods {
		wantWithinRequest(t, pod, pod.Spec.InitContainers[0])
	}
	wantWithinRequest(t, c.injector, c.injector.Spec.Containers[0])
}

func wantWithinRequest(t *testing.T, pod *runningPod, spec core.Container) {
	t.Helper()
	c, request := pod.containers[spec.Name], spec.Resources.Requests.Memory()
	peak := must(c.Memory("VmHWM"))
	if t.Logf("%s: peak memory %d MiB, request %s", c.name, peak>>20, request); peak > request.Value() {
		t.Errorf("%s outgrew its request: raise it in the chart and in docs/contributing/kubernetes.md", c.name)
	}
}

// startWard installs testdata/ward.yaml beside NATS. Its services borrow the clinic's keys.
func startWard(t *testing.T, settings ...string) (*cluster, *runningPod) {
	t.Helper()
	bus, secrets := clinicSecrets(t)
	release := render(t, ward(settings...)...)
	for service, namespace := range map[string]string{"lab": "clinic", "ward": "clinic", "kiosk": "lobby"} {
		secret := find[*core.Secret](secrets, "clinic-high", "sluice-sidecar-lab").DeepCopy()
		secret.Namespace, secret.Name = namespace, "sluice-sidecar-"+service
		release = append(release, secret)
	}
	return install(t, release), startNATS(t, bus, secrets)
}

// connect is a service's first and only attempt, with no credentials.
func connect(t *testing.T, h *host, url string) *nats.Conn {
	t.Helper()
	conn, err := nats.Connect(url, nats.SetCustomDialer(h), nats.NoReconnect(), nats.Timeout(patience),
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
	wantError(t, err, "")
	t.Cleanup(conn.Close)
	return conn
}

func listen(conn *nats.Conn) *nats.Subscription {
	subscription := must(conn.SubscribeSync(">"))
	check(conn.FlushTimeout(patience))
	return subscription
}

func wantNext(t *testing.T, subscription *nats.Subscription, body string) {
	t.Helper()
	message, err := subscription.NextMsg(patience)
	if wantError(t, err, ""); string(message.Data) != body {
		t.Fatalf("got %q on %s, want %q", message.Data, message.Subject, body)
	}
}

func TestInjectedSidecarsBlockAHighMessage(t *testing.T) {
	t.Parallel()
	c, server := startWard(t, "monitoring.podMonitor.enabled=true")
	kiosk, ward, job := c.startBeside(server, workload("Deployment")), c.startBeside(server, workload("StatefulSet")), c.startBeside(server, workload("Job"))
	kioskConn, wardConn := connect(t, kiosk.host, sidecarURL(kiosk.Pod)), connect(t, ward.host, sidecarURL(ward.Pod))
	atKiosk, atWard := listen(kioskConn), listen(wardConn)

	// The Job's last act is a publish. Only then does the kubelet stop its sidecar.
	lab := connect(t, job.host, sidecarURL(job.Pod))
	check(lab.Publish("results", []byte("positive")))
	lab.Close()
	job.containers[sidecarName].terminate()
	wantNext(t, atWard, "positive")

	// The policy from the chart's values stops the first of these.
	check(kioskConn.Publish("gossip", []byte("rumour")))
	check(kioskConn.Publish("news", []byte("open")))
	wantNext(t, atWard, "open")
	wantNext(t, atKiosk, "open")
	kiosk.containers[sidecarName].awaitOutput(`"rule":"clearance"`)
	kiosk.containers[sidecarName].awaitOutput("no gossip {{ .Release.Name }}")

	if _, err := kiosk.host.dialPort(4222); err == nil {
		t.Error("other pods can reach the sidecar's NATS port")
	}
	_, err := nats.Connect("nats://"+hostAddress, nats.SetCustomDialer(server.host), nats.Timeout(patience), nats.Secure(unverifiedTLS))
	wantError(t, err, "Authorization Violation")

	monitor := only[*monitoring.PodMonitor](c.stored).Spec
	selected := must(meta.LabelSelectorAsSelector(&monitor.Selector)).Matches(labels.Set(kiosk.Labels))
	_, metrics := kiosk.host.get("http", portNumber(kiosk.Spec.InitContainers[0], *monitor.PodMetricsEndpoints[0].Port), "/metrics")
	if !selected || !slices.Contains(monitor.NamespaceSelector.MatchNames, kiosk.Namespace) || !strings.Contains(metrics, `verdict="blocked"`) {
		t.Errorf("the PodMonitor misses the block: %v\n%s", monitor, metrics)
	}
}

func TestSidecarLogsInFromItsEnvironment(t *testing.T) {
	t.Parallel()
	const password, token = "a $(password) with spaces", "0123456789abcdef0123456789abcdef"
	bus, secrets := clinicSecrets(t)
	write(filepath.Join(bus, "accounts.conf"), `authorization {user: kiosk, password: "`+password+`"}`)
	secret := &core.Secret{ObjectMeta: meta.ObjectMeta{Namespace: "lobby", Name: "sluice-sidecar-kiosk"}, Data: map[string][]byte{
		"user": []byte("kiosk"), "password": []byte(password), "tlsca": []byte(read(bus, "tls.crt")), "metrics-token-file": []byte(token),
	}}
	c := install(t, append(render(t, ward("sidecar.secretKeys={user,password,tlsca,metrics-token-file}")...), secret))
	pod := c.startBeside(startNATS(t, bus, secrets), workload("Deployment"))
	conn := connect(t, pod.host, sidecarURL(pod.Pod))
	heard := listen(conn)
	check(conn.Publish("news", []byte("open")))
	wantNext(t, heard, "open")
	if status, _ := pod.host.get("http", 9422, "/metrics"); status != http.StatusUnauthorized {
		t.Errorf("metrics without the token: status %d", status)
	}
}

func TestSidecarFollowsItsConfigMapsAndTheBus(t *testing.T) {
	t.Parallel()
	c, server := startWard(t)
	pod := c.startBeside(server, workload("Deployment"))
	spec, sidecar := pod.Spec.InitContainers[0], pod.containers[sidecarName]
	conn := connect(t, pod.host, sidecarURL(pod.Pod))
	heard, rules := listen(conn), find[*core.ConfigMap](c.stored, pod.Namespace, "sluice-policy").Data

	rules["ward.rego"] = strings.ReplaceAll(rules["ward.rego"], `"gossip"`, `"news"`)
	pod.mount(spec)
	sidecar.awaitOutput("msg=reloaded")
	check(conn.Publish("news", []byte("open")))
	check(conn.Publish("gossip", []byte("rumour")))
	wantNext(t, heard, "rumour")

	server.containers["nats"].terminate()
	sidecar.await("become unready", func() bool { return !pod.passes(spec, spec.ReadinessProbe) })
	if !pod.passes(spec, spec.LivenessProbe) {
		t.Error("the kubelet would restart a sidecar because NATS is down")
	}

	sidecar.terminate()
	waiting := pod.start(spec)
	waiting.await("become live", func() bool { return pod.passes(spec, spec.LivenessProbe) })
	if pod.passes(spec, spec.StartupProbe) {
		t.Error("the service would start while NATS is down")
	}
	server.start(server.Spec.Containers[0])
	waiting.await("let the service start", func() bool { return pod.passes(spec, spec.StartupProbe) })

	waiting.terminate()
	rules["ward.rego"] = "package sluice\n\ndeny contains"
	if code := pod.start(spec).exitCode(); code != 2 {
		t.Errorf("a sidecar without a policy ended with code %d", code)
	}
}

func TestExamplesNameTheNATSThatIsTested(t *testing.T) {
	t.Parallel()
	list := inRepository("go", "list", "-m", "-f", "{{.Version}}", "github.com/nats-io/nats-server/v2")
	version := strings.TrimSpace(strings.TrimPrefix(mustRun(list), "v"))
	for _, file := range []string{natsRendering, "../../examples/compose/compose.yaml"} {
		if !strings.Contains(read(file), "image: nats:"+version) {
			t.Errorf("%s does not use NATS %s", file, version)
		}
	}
}
