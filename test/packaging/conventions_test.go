package packaging

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
)

func indent(text string) string { return "\n  " + strings.ReplaceAll(text, "\n", "\n  ") + "\n" }

func TestChartInsideAnother(t *testing.T) {
	t.Parallel()
	parent, values := t.TempDir(), indent(read("testdata/ward.yaml"))
	check(os.CopyFS(filepath.Join(parent, "charts/sluice"), os.DirFS(chart)))
	write(filepath.Join(parent, "Chart.yaml"), `{apiVersion: v2, name: shop, version: 1.0.0, dependencies: [
  {name: sluice, version: "*", condition: sluice.enabled},
  {name: sluice, version: "*", alias: Second_Bus, condition: Second_Bus.enabled}]}`)
	write(filepath.Join(parent, "values.yaml"), "sluice:"+values+"Second_Bus:"+values+
		"global: {imageRegistry: 'mirror.example:5000', imagePullSecrets: [{name: mirror}, plain], theirOwn: 1}")
	renderParent := func(settings string) objects {
		manifests, err := helm("template", "shop", parent, "--namespace", "shop", "--set", settings)
		wantError(t, err, "")
		return decode(manifests)
	}

	if release := renderParent("sluice.enabled=false,Second_Bus.enabled=false"); len(release) > 0 {
		t.Errorf("a chart that is off rendered %d objects", len(release))
	}
	release, seen := renderParent("sluice.enabled=true,Second_Bus.image.repository=quay.example/team/sluice"), map[string]bool{}
	for _, object := range every[meta.Object](release) {
		id := kindOf(object) + " " + object.GetNamespace() + "/" + object.GetName()
		if seen[id] {
			t.Errorf("both copies render %s", id)
		}
		seen[id] = true
	}
	for name, image := range map[string]string{"shop-sluice-injector": "mirror.example:5000/sluice:", "shop-second-bus-injector": "mirror.example:5000/team/sluice:"} {
		pod, settings := find[*apps.Deployment](release, "shop", name).Spec.Template.Spec, find[*core.ConfigMap](release, "shop", name).Data["injector.yaml"]
		if !strings.HasPrefix(pod.Containers[0].Image, image) || !slices.Equal(pod.ImagePullSecrets, []core.LocalObjectReference{{Name: "mirror"}, {Name: "plain"}}) {
			t.Errorf("%s pulls %s with %v", name, pod.Containers[0].Image, pod.ImagePullSecrets)
		}
		if !strings.Contains(settings, image) || !strings.Contains(settings, `["mirror","plain"]`) {
			t.Errorf("the sidecars of %s have other images or secrets:\n%s", name, settings)
		}
	}
}

func TestUsualValuesReachEveryObject(t *testing.T) {
	t.Parallel()
	release := render(t, append(ward("fullnameOverride=gate,nameOverride=door,namespaceOverride=platform,commonLabels.team=bus,commonAnnotations.owner=bus"),
		"-f", "testdata/everything.yaml", "--set", "injector.serviceAccount.create=false,injector.hostNetwork=true")...)
	for _, object := range every[meta.Object](release) {
		labels := object.GetLabels()
		if !strings.HasPrefix(object.GetName(), "gate") || object.GetNamespace() == "sluice" || object.GetAnnotations()["owner"] != "bus" ||
			labels["team"] != "bus" || labels["app.kubernetes.io/name"] != "door" || !strings.HasPrefix(labels["helm.sh/chart"], "sluice-") {
			t.Errorf("%s %s/%s has %v and %v", kindOf(object), object.GetNamespace(), object.GetName(), labels, object.GetAnnotations())
		}
	}
	pod := podOf(only[*apps.Deployment](release))
	if labels := pod.Labels; labels["tier"] != "system" || labels["team"] != "bus" || labels["sluice/inject"] != "false" ||
		labels["app.kubernetes.io/component"] != "injector" || pod.Annotations["checksum/config"] == "fixed" {
		t.Errorf("the injector's pod has %v and %v", labels, pod.Annotations)
	}
	spec, injector := pod.Spec, pod.Spec.Containers[0]
	for value, arrived := range map[string]bool{
		"serviceAccount":            spec.ServiceAccountName == "admission" && len(every[*core.ServiceAccount](release)) == 0,
		"hostNetwork":               spec.HostNetwork,
		"affinity":                  spec.Affinity != nil,
		"topologySpreadConstraints": spec.TopologySpreadConstraints[0].TopologyKey == "zone",
		"podSecurityContext":        *spec.SecurityContext.FSGroup == 1000660000 && *spec.SecurityContext.RunAsNonRoot,
		"securityContext":           !*injector.SecurityContext.ReadOnlyRootFilesystem && injector.SecurityContext.Capabilities != nil,
		"extraEnv":                  len(injector.Env) == 1,
	} {
		if !arrived {
			t.Errorf("injector.%s is not as given", value)
		}
	}
}

func TestInjectorWorksUnderOtherNamesAndOnAnotherPort(t *testing.T) {
	t.Parallel()
	const proto = `syntax = "proto3"; package shop; message User { string name = 1; }`
	values := filepath.Join(t.TempDir(), "values.yaml")
	write(values, "{files: {proto/shop.proto: '"+proto+"'}, binaryFiles: {set: /wA=}}")
	release := render(t, append(ward("fullnameOverride=gate,namespaceOverride=platform,injector.port=10250,sidecar.allowedVariables={HTTPS_PROXY}"),
		"-f", values, "--set-literal", "config={policy: policy, protos: [proto/shop.proto], subjects: {users: {format: shop.User}}, "+
			"services: {lab: {clearance: high}, ward: {clearance: high}, kiosk: {clearance: low}}}")...)
	c := install(t, release)
	if port := c.injector.Spec.Containers[0].Ports[0].ContainerPort; port != 10250 {
		t.Errorf("the injector listens on %d", port)
	}
	pod := &runningPod{c.mustCreate(workload("Deployment")), newHost(t), release, map[string]*container{}}
	wantSidecar(t, pod.Pod)
	sidecar := newContainer(pod.host, sidecarName, sluiceImage())
	pod.containers[sidecarName] = sidecar
	pod.mount(core.Container{Name: sidecarName, VolumeMounts: pod.Spec.InitContainers[0].VolumeMounts[:1]})
	for _, reader := range []*container{sidecar, c.injector.containers["injector"]} {
		if read(reader.path("/etc/sluice/proto/shop.proto")) != proto || read(reader.path("/etc/sluice/set")) != "\xff\x00" {
			t.Errorf("%s has other files beside sluice.yaml", reader.name)
		}
	}
}

// With --reuse-values, Helm takes the defaults of the chart that was installed.
func TestDefaultsOfTheFirstReleaseStillRender(t *testing.T) {
	t.Parallel()
	upgraded := filepath.Join(t.TempDir(), "sluice")
	check(os.CopyFS(upgraded, os.DirFS(chart)))
	write(filepath.Join(upgraded, "values.yaml"), read("testdata/values-0.1.0.yaml"))
	manifests, err := helm(slices.Concat([]string{"template", "sluice", upgraded, "--namespace", "sluice"}, wardValues)...)
	wantError(t, err, "")
	release := decode(manifests)
	if selector := find[*apps.Deployment](release, "sluice", "sluice-injector").Spec.Selector; meta.FormatLabelSelector(selector) !=
		"app.kubernetes.io/component=injector,app.kubernetes.io/instance=sluice,app.kubernetes.io/name=sluice" {
		t.Errorf("a Deployment's selector cannot change, and is now %v", selector)
	}
	find[*core.ServiceAccount](release, "sluice", "sluice-injector")
	wantSidecar(t, install(t, release).mustCreate(workload("Deployment")))
}
