package inject

import (
	"strings"
	"testing"
)

// startOrder lists the init containers, with "+wait" for a startup probe and "+url" for the sidecar's URL.
func startOrder(object []byte) string {
	var order []string
	for _, c := range must(parsePod(object)).Spec.InitContainers {
		if c.StartupProbe != nil {
			c.Name += "+wait"
		}
		if len(c.Env) > 0 && c.Env[0].Name == defaultVariable {
			c.Name += "+url"
		}
		order = append(order, c.Name)
	}
	return strings.Join(order, " ")
}

func TestAPodInAMeshCanStart(t *testing.T) {
	in := must(newInjector(tlsSettings))
	const ordinary = "containers: [{name: app}, {name: linkerd-proxy}]"
	skipping := func(in, out string) string {
		return "metadata: {annotations: {config.linkerd.io/skip-inbound-ports: '" + in + "', config.linkerd.io/skip-outbound-ports: '" + out + "'}}\n"
	}
	for _, test := range []struct{ change, order, warning string }{
		{"spec: {initContainers: [{name: istio-init}, {name: istio-proxy}, {name: migrate}]}", "istio-init istio-proxy sluice-sidecar+wait migrate+url", ""},
		{"spec: {initContainers: [{name: migrate}, {name: istio-init}], containers: [{name: app}, {name: istio-proxy}]}", "sluice-sidecar migrate+url istio-init", "may start before"},
		{"spec: {initContainers: [{name: linkerd-network-validator}], " + ordinary + "}", "sluice-sidecar linkerd-network-validator", "may start before"},
		{"metadata: {annotations: {sluice/wait-for-bus: 'false'}}\nspec: {" + ordinary + "}", "sluice-sidecar", ""},
		{"metadata: {annotations: {sluice/wait-for-bus: 'false'}}", "sluice-sidecar", ""},
		{skipping("9422", "443, 4000-5000") + "spec: {" + ordinary + "}", "sluice-sidecar+wait", ""},
		{skipping("", "4222") + "spec: {" + ordinary + "}", "sluice-sidecar", "may start before"},
		{skipping("9422", "14222") + "spec: {" + ordinary + "}", "sluice-sidecar", "may start before"},
	} {
		t.Run(test.change, func(t *testing.T) {
			object := merged(toJSON(labPod), test.change)
			if got := startOrder(admit(t, in, "clinic", object)); got != test.order {
				t.Errorf("init containers are %s, want %s", got, test.order)
			}
			wantWarning(t, ask(t, in, "/mutate", "clinic", object, nil), test.warning)
		})
	}
}

func TestAMeshThatComesAfterTheInjector(t *testing.T) {
	in := must(newInjector(tlsSettings))
	add := func(where, name string) string {
		return "{op: add, path: /spec/" + where + ", value: {name: " + name + "}},"
	}
	const rewritten = "{op: replace, path: /spec/initContainers/0/startupProbe/httpGet, value: {path: /app-health, port: 15020}},"
	const stuck = `add the annotation sluice/wait-for-bus: "false"`
	for steps, reason := range map[string]string{
		add("initContainers/-", "linkerd-init") + add("containers/0", "linkerd-proxy"):              "",
		add("initContainers/0", "linkerd-init") + add("containers/0", "linkerd-proxy"):              stuck,
		add("initContainers/-", "linkerd-network-validator") + add("containers/0", "linkerd-proxy"): stuck,
		add("initContainers/0", "istio-init") + add("initContainers/-", "istio-proxy"):              stuck,
		rewritten + add("initContainers/-", "istio-init") + add("containers/-", "istio-proxy"):      stuck,
		rewritten + add("initContainers/0", "istio-proxy") + add("initContainers/0", "istio-init"):  "",
	} {
		t.Run(steps, func(t *testing.T) {
			wantVerdict(t, ask(t, in, "/validate", "clinic", edited(admit(t, in, "clinic", toJSON(labPod)), steps), nil), reason)
			mended := admit(t, in, "clinic", merged(toJSON(labPod), "metadata: {annotations: {sluice/wait-for-bus: 'false'}}"))
			wantVerdict(t, ask(t, in, "/validate", "clinic", edited(mended, strings.TrimPrefix(steps, rewritten)), nil), "")
		})
	}
}
