package inject

import (
	"bytes"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
	kubeyaml "sigs.k8s.io/yaml"
)

func TestManifestsGetWhatTheWebhookGives(t *testing.T) {
	in := must(newInjector(plainSettings))
	for name, template := range map[string]string{
		"plain": labPod,
		"JSON":  string(toJSON(labPod)),
		"empty lists": string(merged(toJSON(labPod), `
spec: {volumes: [], initContainers: [], containers: [{name: app, env: []}]}`)),
		"null lists": labPod + "  volumes:\n  initContainers:\n",
		"aliases": strings.Replace(labPod, "[{name: app, image: app}]",
			`[&app {name: app, env: &env [{name: A, value: "on"}]}, {<<: *app, name: twin}, {name: third, env: *env}]`, 1),
		"injected under other settings": string(admit(t,
			must(newInjector(strings.Replace(plainSettings, "sluice:1", "sluice:0", 1))), "clinic", toJSON(labPod))),
	} {
		t.Run(name, func(t *testing.T) {
			indented := "\n      " + strings.ReplaceAll(template, "\n", "\n      ")
			report, err := in.Manifests([]byte("kind: Deployment\nspec:\n  template:"+indented), "clinic")
			if err != nil {
				t.Fatal(err)
			}
			var got struct {
				Spec struct{ Template map[string]any }
			}
			if err := yaml.Unmarshal(report.YAML, &got); err != nil {
				t.Fatal(err)
			}
			if want := admit(t, in, "clinic", toJSON(template)); !sameJSON(encode(got.Spec.Template), want) {
				t.Errorf("got\n%s\nwant\n%s", report.YAML, want)
			}
			if again := must(in.Manifests(report.YAML, "clinic")); !bytes.Equal(again.YAML, report.YAML) {
				t.Errorf("a second run changed it to\n%s", again.YAML)
			}
		})
	}
}

func TestEveryWorkloadIsFound(t *testing.T) {
	in, template := must(newInjector(plainSettings)), string(toJSON(labPod))
	for _, object := range []string{
		string(merged(toJSON(labPod), "kind: Pod")),
		`{"kind": "PodTemplate", "template": ` + template + `}`,
		`{"kind": "Rollout", "spec": {"template": ` + template + `}}`,
		`{"kind": "CronJob", "spec": {"jobTemplate": {"spec": {"template": ` + template + `}}}}`,
		`{"kind": "List", "items": [{"kind": "Service"}, {"kind": "Job", "spec": {"template": ` + template + `}}]}`,
	} {
		report, err := in.Manifests([]byte(object), "clinic")
		if err != nil || report.Pods != 1 || !bytes.Contains(report.YAML, []byte("- --service=lab\n")) || report.YAML[0] == '{' {
			t.Errorf("%s: got %+v, %v", object, report, err)
		}
	}
}

func TestTextStaysText(t *testing.T) {
	const document = `{"kind": "ConfigMap", "data": {"on": "no", "a": "0755", "b": "1e3", "c": "x: y", "d": "null"}}`
	got := string(must(must(newInjector(plainSettings)).Manifests([]byte(document), "")).YAML)
	for _, want := range []string{`"on": "no"`, `"0755"`, `"1e3"`, `"x: y"`, `"null"`} {
		if !strings.Contains(got, want) {
			t.Errorf("%s lost its quotes in\n%s", want, got)
		}
	}
}

func TestScalarsAreReadAsKubernetesReadsThem(t *testing.T) {
	in := must(newInjector(plainSettings))
	template := "kind: Pod" + strings.Replace(labPod, "image: app", `image: app, securityContext: {privileged: N}, `+
		`volumeMounts: [{name: v, mountPath: /v, readOnly: yes}], env: [{name: SINCE, value: 2024-01-02}, {name: MODE, value: "on"}]`, 1) +
		"  hostPID: Off\n  hostNetwork: no\n  nodeSelector: {1: one}\n  volumes: [{name: v, configMap: {name: c, defaultMode: 0440}}]\n"
	report, err := in.Manifests([]byte(template), "clinic")
	if err != nil {
		t.Fatal(err)
	}
	got, want := must(kubeyaml.YAMLToJSON(report.YAML)), admit(t, in, "clinic", must(kubeyaml.YAMLToJSON([]byte(template))))
	if !sameJSON(got, want) {
		t.Errorf("Kubernetes reads\n%s\nand the webhook gives\n%s", got, want)
	}
}

func TestBadManifests(t *testing.T) {
	in, pod := must(newInjector(plainSettings)), "kind: Pod"+labPod
	for text, want := range map[string]string{
		"a: [":                                   "line 1",
		"a: 1\na: 2":                             "already defined",
		"a: &a [*a]":                             "contains itself",
		"a: caf\xe9":                             "UTF-8",
		pod + "  ~: x\n":                         "not text",
		pod + "  hostPID: yes\n":                 "hostPID shows",
		strings.Replace(pod, `"true"`, "yes", 1): "metadata.labels takes text",
		strings.Replace(pod, "image: app", "env: [{name: A, value: off}]", 1):                              "env.value takes text",
		"---\n---\n" + pod + "  hostPID: true\n":                                                           `line 3: Pod "": hostPID`,
		strings.Replace(pod, `"true"`, "true", 1):                                                          "with the quotes",
		strings.Replace(pod, "sluice/inject", "app", 1):                                                    "would get no sidecar",
		strings.Replace(pod, "{name: app, image: app}", "null", 1):                                         "is not where Kubernetes has it",
		strings.Replace(pod, "  labels:", "  namespace: lobby\n  labels:", 1):                              `namespace "lobby" may not`,
		`{metadata: {labels: {sluice/inject: "true"}}, spec: {template: {spec: {containers: []}}}}`:        "in the pod template",
		`{kind: Pod, spec: {containers: [{name: a, envFrom: [{secretRef: {name: sluice-sidecar-lab}}]}]}}`: "only a Sluice sidecar",
	} {
		if report, err := in.Manifests([]byte(text), "clinic"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want %q", text, report, err, want)
		}
	}
}
