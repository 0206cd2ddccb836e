package inject

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
)

// operation is one step of a JSON patch (RFC 6902).
type operation struct {
	Op    string          `json:"op"`
	Path  string          `json:"path"`
	Value json.RawMessage `json:"value,omitempty"`
}

// patch returns the operations that give the pod its sidecar. Any container or volume that already has one of
// the sidecar's names is overwritten unless it is right, so the pod's author cannot influence it.
func (in *Injector) patch(p *pod, service string, bus busNames, options podOptions) (patch []operation) {
	spec, sidecar := &p.Spec, in.settings.sidecar(service)
	if !options.waitForBus {
		sidecar.StartupProbe = nil
	}
	at := spec.sidecarPlace()

	// Patch the URLs first, before inserting the sidecar shifts the indexes of the init containers.
	for i, c := range spec.InitContainers {
		if i >= at && c.Name != sidecarName && !ofAMesh(c) {
			patch = append(patch, bus.pointAtSidecar(fmt.Sprintf("/spec/initContainers/%d", i), c, options)...)
		}
	}
	for i, c := range spec.Containers {
		if !ofAMesh(c) {
			patch = append(patch, bus.pointAtSidecar(fmt.Sprintf("/spec/containers/%d", i), c, options)...)
		}
	}

	switch {
	case spec.sidecarIndex() < 0:
		patch = append(patch, insert("/spec/initContainers", len(spec.InitContainers), at, sidecar))
	case !sameJSON(spec.InitContainers[at].source, encode(sidecar)):
		patch = append(patch, replace("/spec/initContainers", at, sidecar))
	}
	patch = append(patch, setVolumes(spec.Volumes, in.settings.volumes(service))...)

	length := len(spec.ImagePullSecrets)
	for _, name := range in.settings.ImagePullSecrets {
		if !slices.Contains(spec.ImagePullSecrets, named{name}) {
			patch = append(patch, insert("/spec/imagePullSecrets", length, length, named{name}))
			length++
		}
	}
	return patch
}

// setVariables gives each name the value. New variables go first, so that others can refer to them as $(NAME).
func setVariables(path string, env []variable, names []string, value string) (patch []operation) {
	for i, existing := range env {
		if wanted := (variable{Name: existing.Name, Value: value}); slices.Contains(names, existing.Name) && existing != wanted {
			patch = append(patch, replace(path, i, wanted))
		}
	}
	added := 0
	for _, name := range names {
		if !slices.ContainsFunc(env, func(v variable) bool { return v.Name == name }) {
			patch = append(patch, insert(path, len(env)+added, added, variable{Name: name, Value: value}))
			added++
		}
	}
	return patch
}

func setVolumes(existing, wanted []volume) (patch []operation) {
	const path = "/spec/volumes"
	length := len(existing)
	for _, v := range wanted {
		switch at := slices.IndexFunc(existing, func(e volume) bool { return e.name() == v.name() }); {
		case at < 0:
			patch = append(patch, insert(path, length, length, v))
			length++
		case !sameJSON(encode(existing[at]), encode(v)):
			patch = append(patch, replace(path, at, v))
		}
	}
	// Remove any volume that an earlier injection, under other settings, has left behind.
	for at, v := range slices.Backward(existing) {
		if slices.Contains(ownVolumes, v.name()) && !slices.ContainsFunc(wanted, func(w volume) bool { return w.name() == v.name() }) {
			patch = append(patch, operation{Op: "remove", Path: fmt.Sprintf("%s/%d", path, at)})
		}
	}
	return patch
}

// insert adds an element to a list of the given length, which may be absent if that is 0.
func insert[T any](list string, length, at int, element T) operation {
	if length == 0 {
		return operation{"add", list, encode([]T{element})}
	}
	return operation{"add", fmt.Sprintf("%s/%d", list, at), encode(element)}
}

func replace[T any](list string, at int, element T) operation {
	return operation{"replace", fmt.Sprintf("%s/%d", list, at), encode(element)}
}

func sameJSON(a, b json.RawMessage) bool {
	var left, right any
	return json.Unmarshal(a, &left) == nil && json.Unmarshal(b, &right) == nil && reflect.DeepEqual(left, right)
}
