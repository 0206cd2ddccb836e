package packaging

import (
	"cmp"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
)

const sidecarName = "sluice-sidecar"

// workload returns a pod of the Deployment (kiosk), the Job (lab) or the StatefulSet (ward).
func workload(kind string) *core.Pod {
	for _, object := range decode(read("testdata/workloads.yaml")) {
		if object.GetObjectKind().GroupVersionKind().Kind == kind {
			return podOf(object)
		}
	}
	panic("there is no " + kind)
}

func sidecarURL(pod *core.Pod) (url string) {
	for _, variable := range pod.Spec.Containers[0].Env {
		if variable.Name == cmp.Or(pod.Annotations["sluice/url-variable"], "NATS_URL") {
			url = variable.Value
		}
	}
	return url
}

func wantSidecar(t *testing.T, pod *core.Pod) {
	t.Helper()
	if len(pod.Spec.InitContainers) == 0 || pod.Spec.InitContainers[0].Name != sidecarName {
		t.Fatalf("%s does not start with a sidecar: %v", pod.Name, pod.Spec.InitContainers)
	}
	sidecar := pod.Spec.InitContainers[0]
	if *sidecar.RestartPolicy != core.ContainerRestartPolicyAlways || sidecar.StartupProbe == nil || sidecar.Lifecycle != nil {
		t.Errorf("%s: want a native sidecar with a startup probe and no hook, got %v", pod.Name, sidecar)
	}
	if url := sidecarURL(pod); url != "nats://127.0.0.1:4222" {
		t.Errorf("%s is pointed at %q", pod.Name, url)
	}
}

func TestWorkloadsGetASidecar(t *testing.T) {
	t.Parallel()
	release, dir := render(t, wardValues...), t.TempDir()
	c := install(t, release)
	for name, content := range find[*core.ConfigMap](release, "sluice", "sluice-injector").Data {
		write(filepath.Join(dir, name), content)
	}
	offline := exec.Command(filepath.Join(sluiceImage().root, "usr/local/bin/sluice-injector"), "inject", "-f", must(filepath.Abs("testdata/workloads.yaml")))
	offline.Dir = dir
	onDisk := decode(mustRun(offline))
	for i, kind := range []string{"Deployment", "Job", "StatefulSet"} {
		before := workload(kind)
		pod := c.mustCreate(before)
		wantSidecar(t, pod)
		own := slices.Concat(before.Spec.InitContainers, before.Spec.Containers)
		for j, kept := range slices.Concat(pod.Spec.InitContainers[1:], pod.Spec.Containers) {
			if kept.Env = own[j].Env; !equality.Semantic.DeepEqual(kept, own[j]) {
				t.Errorf("%s: more than the environment changed in %v", kind, kept)
			}
		}
		if again := c.mustCreate(pod); !equality.Semantic.DeepEqual(again, pod) {
			t.Errorf("%s: a second injection gave %v", kind, again)
		}
		if fromFile := podOf(onDisk[i]); !equality.Semantic.DeepEqual(fromFile.Spec, pod.Spec) {
			t.Errorf("%s: sluice-injector inject gave %v", kind, fromFile)
		}
	}
}

// secretRoutes are the ways to take the Secret NAME, as changes to a pod.
var secretRoutes = []string{
	`spec: {volumes: [{name: v, secret: {secretName: NAME}}]}`,
	`spec: {volumes: [{name: e, projected: {}}, {name: v, projected: {sources: [{configMap: {name: c}}, {secret: {name: NAME}}]}}]}`,
	`spec: {volumes: [{name: v, csi: {driver: d, nodePublishSecretRef: {name: NAME}}}]}`,
	`spec: {volumes: [{name: v, flexVolume: {driver: d, secretRef: {name: NAME}}}]}`,
	`spec: {volumes: [{name: v, rbd: {image: i, secretRef: {name: NAME}}}]}`,
	`spec: {volumes: [{name: v, azureFile: {secretName: NAME}}]}`,
	`spec: {containers: [{name: app, env: [{name: A, value: a}, {name: B, valueFrom: {secretKeyRef: {name: NAME, key: nkey}}}]}]}`,
	`spec: {containers: [{name: app, envFrom: [{configMapRef: {name: c}}, {secretRef: {name: NAME}}]}]}`,
	`spec: {initContainers: [{name: first, envFrom: [{secretRef: {name: NAME}}]}]}`,
}

func TestWebhooksRefuseWhatAPodIsNotEntitledTo(t *testing.T) {
	t.Parallel()
	c, kiosk := install(t, render(t, wardValues...)), workload("Deployment")
	for change, reason := range map[string]string{
		"metadata: {annotations: {sluice/service: lab}}":  `may not be service "lab"`,
		"metadata: {annotations: {sluice/service: labs}}": `no service "labs"`,
		"metadata: {namespace: elsewhere}":                `namespace "elsewhere" may not`,
		"metadata: {labels: {sluice/inject: enabled}}":    `write "true" or "false"`,
		"spec: {shareProcessNamespace: true}":             "shareProcessNamespace",
	} {
		_, err := c.create(changed(kiosk, change))
		wantError(t, err, reason)
	}
	for _, label := range []string{`"true"`, `"false"`, "null"} {
		pod := changed(kiosk, "metadata: {labels: {sluice/inject: "+label+"}}")
		for _, route := range secretRoutes {
			_, err := c.create(changed(pod, strings.ReplaceAll(route, "NAME", "sluice-sidecar-kiosk")))
			wantError(t, err, "only a Sluice sidecar may read")
			c.mustCreate(changed(pod, strings.ReplaceAll(route, "NAME", "database")))
		}
	}

	running := c.mustCreate(kiosk)
	debug := func(fields string) string { return "spec: {ephemeralContainers: [{name: debug, " + fields + "}]}" }
	wantError(t, c.update(running, "", "metadata: {labels: {sluice/inject: null}}"), "cannot change")
	wantError(t, c.update(running, "", "metadata: {annotations: {sluice/service: lab}}"), "cannot change")
	wantError(t, c.update(running, "", "spec: {initContainers: [{name: sluice-sidecar, image: mine}]}"), "image cannot change")
	wantError(t, c.update(running, "ephemeralcontainers", debug("targetContainerName: app")), "")
	// An update of a pod's status can drop its label, and calls no webhook.
	for _, pod := range []*core.Pod{running, changed(running, "metadata: {labels: null}")} {
		wantError(t, c.update(pod, "ephemeralcontainers", debug("targetContainerName: sluice-sidecar")), "sidecar's processes")
		wantError(t, c.update(pod, "ephemeralcontainers", debug("volumeMounts: [{name: sluice-secrets, mountPath: /x}]")), "the sidecar's alone")
	}
	wantError(t, c.exec(running, sidecarName), "could use its credentials")
	wantError(t, c.exec(running, "app"), "")
}

func TestOnlyPodsThatAskWaitForTheInjector(t *testing.T) {
	t.Parallel()
	release := render(t, wardValues...)
	c, kiosk := install(t, release), workload("Deployment")
	running := c.mustCreate(kiosk)
	c.injector.containers["injector"].terminate()

	_, err := c.create(kiosk)
	wantError(t, err, "failed calling webhook")
	bare := changed(kiosk, "metadata: {labels: null}")
	_, err = c.create(changed(bare, strings.ReplaceAll(secretRoutes[0], "NAME", "sluice-sidecar-kiosk")))
	wantError(t, err, "failed calling webhook")

	for _, route := range secretRoutes {
		c.mustCreate(changed(bare, strings.ReplaceAll(route, "NAME", "database")))
	}
	c.mustCreate(changed(kiosk, "metadata: {namespace: kube-system}"))
	injector := podOf(only[*apps.Deployment](release))
	c.mustCreate(injector)
	c.mustCreate(changed(injector, "metadata: {namespace: lobby}"))
	wantError(t, c.update(running, "", "metadata: {finalizers: [a], labels: {team: b}}"), "")
	wantError(t, c.exec(running, "app"), "")
	wantError(t, c.exec(running, ""), "")
}

func TestATypoInTheConfigStopsTheInjector(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "sluice.yaml")
	write(file, "policy: [policy]\nservices:\n  lab: {clearence: high}\n")
	release := render(t, append(ward(), "--set-file", "config="+file)...)
	pod := &runningPod{podOf(only[*apps.Deployment](release)), newHost(t), release, map[string]*container{}}
	injector := pod.start(pod.Spec.Containers[0])
	if code, said := injector.exitCode(), injector.Output(); code != 2 || !strings.Contains(said, "sluice.yaml:3") || !strings.Contains(said, "clearence") {
		t.Errorf("the injector ended with code %d", code)
	}
}
