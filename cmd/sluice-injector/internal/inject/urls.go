package inject

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
)

var (
	addressVariable = regexp.MustCompile(`(?i)(UR[LI]|HOST(NAME)?|SERVER|ADDR(ESS)?|ENDPOINT)S?$`)
	natsVariable    = regexp.MustCompile(`(?i)NATS`)
)

// containerText is a place where a container can name a server.
type containerText struct {
	// path is the text's JSON pointer below the container, and place describes it in a warning.
	path, place, value string
	// variable is the name of the environment variable, if the text is the value of one.
	variable string
}

// texts returns the container's commands, and its variables but those that the injector sets.
func (c container) texts(options podOptions) (texts []containerText) {
	type action struct{ Exec struct{ Command []string } }
	var hooks struct {
		StartupProbe, LivenessProbe, ReadinessProbe action
		Lifecycle                                   struct{ PostStart, PreStop action }
	}
	_ = json.Unmarshal(c.source, &hooks) // Kubernetes refuses a pod in which they have another form.
	add := func(field, rest string, words []string) {
		for i, word := range words {
			texts = append(texts, containerText{path: fmt.Sprintf("/%s%s/%d", field, rest, i), place: field, value: word})
		}
	}
	add("command", "", c.Command)
	add("args", "", c.Args)
	add("startupProbe", "/exec/command", hooks.StartupProbe.Exec.Command)
	add("livenessProbe", "/exec/command", hooks.LivenessProbe.Exec.Command)
	add("readinessProbe", "/exec/command", hooks.ReadinessProbe.Exec.Command)
	add("lifecycle", "/postStart/exec/command", hooks.Lifecycle.PostStart.Exec.Command)
	add("lifecycle", "/preStop/exec/command", hooks.Lifecycle.PreStop.Exec.Command)
	for i, v := range c.Env {
		if !slices.Contains(options.urlVariables, v.Name) {
			texts = append(texts, containerText{fmt.Sprintf("/env/%d/value", i), fmt.Sprintf("the variable %q", v.Name), v.Value, v.Name})
		}
	}
	return texts
}

// pointAtSidecar returns the changes to the container at path that make it dial the sidecar.
func (b busNames) pointAtSidecar(path string, c container, options podOptions) (patch []operation) {
	for _, text := range c.texts(options) {
		if rewritten := b.rewrite(text.value); options.findURLs && rewritten != text.value {
			patch = append(patch, operation{"replace", path + text.path, encode(rewritten)})
		}
	}
	return append(patch, setVariables(path+"/env", c.Env, options.urlVariables, b.settings.listenURL())...)
}

// strayURLs warns of each container that may still dial NATS itself. If pointed is set, it judges the
// containers as they will be after pointAtSidecar.
func (b busNames) strayURLs(spec *podSpec, options podOptions, pointed bool) (warnings []string) {
	if !options.findURLs {
		return nil
	}
	for i, c := range slices.Concat(spec.InitContainers, spec.Containers) {
		switch {
		case c.Name == sidecarName || ofAMesh(c):
		case i < spec.sidecarPlace():
			if len(b.strayURLsOf(c, podOptions{}, false)) > 0 {
				warnings = append(warnings, fmt.Sprintf("container %q names NATS, but starts before the sidecar: move it after the mesh's containers", c.Name))
			}
		case pointed:
			warnings = append(warnings, b.strayURLsOf(c, options, true)...)
		default:
			warnings = append(warnings, b.strayURLsOf(c, podOptions{}, false)...)
		}
	}
	return slices.Compact(warnings)
}

// strayURLsOf is strayURLs for one container. Its warnings quote only the host, since the rest of a text may
// be a password.
func (b busNames) strayURLsOf(c container, options podOptions, pointed bool) (warnings []string) {
	for _, text := range c.texts(options) {
		if pointed {
			text.value = b.rewrite(text.value)
		}
		if host, found := b.suspect(text.value, addressVariable.MatchString(text.variable)); found {
			warnings = append(warnings, fmt.Sprintf("container %q may go round its sidecar, as %s names %q: if that is the bus, point it at %s",
				c.Name, text.place, host, b.settings.listenURL()))
		}
	}
	for _, v := range c.Env {
		if v.ValueFrom != nil && natsVariable.MatchString(v.Name) && addressVariable.MatchString(v.Name) && !slices.Contains(options.urlVariables, v.Name) {
			warnings = append(warnings, fmt.Sprintf("container %q may go round its sidecar, as the injector cannot read the variable %q: "+
				"if it is the bus's URL, list it in the annotation %s", c.Name, v.Name, variableAnnotation))
		}
	}
	return warnings
}
