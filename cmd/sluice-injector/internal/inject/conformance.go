package inject

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
)

// guardedPaths are the paths that decide what the sidecar runs, what it trusts and how it finds NATS. Other
// webhooks may mount volumes anywhere else in it.
var guardedPaths = []string{
	binaryPath, configDir, secretDir, stateDir, "/etc/ssl", "/etc/pki", "/etc/hosts", "/etc/resolv.conf", "/etc/nsswitch.conf",
}

// conformance refuses a sidecar container that is not as the injector wrote it, and says what differs.
func (in *Injector) conformance(spec *podSpec, service string) (faults refusal) {
	differing := in.differences(spec, service)
	if len(differing) == 0 {
		return nil
	}
	parts := slices.Sorted(maps.Keys(differing))
	var changes []string
	for _, part := range parts {
		changes = append(changes, differing[part]...)
	}
	faults.add("the sidecar is not as the injector writes it (%s): %s: if Sluice is being upgraded, try again; "+
		"otherwise stop other webhooks from changing the container %s", strings.Join(parts, ", "), strings.Join(changes, ", "), sidecarName)
	return faults
}

// differences lists the changes to each part of the sidecar. It quotes no value that could be a credential.
func (in *Injector) differences(spec *podSpec, service string) map[string][]string {
	at := spec.sidecarIndex()
	if at < 0 {
		return map[string][]string{"it is missing": {"there is no init container of its name"}}
	}
	got, want := spec.InitContainers[at], in.settings.sidecar(service)
	when := func(differs bool, format string, args ...any) []string {
		if !differs {
			return nil
		}
		return []string{fmt.Sprintf(format, args...)}
	}
	// A service mesh rewrites HTTP probes, so those may differ. Any other kind could run a command in the
	// container that holds the credentials.
	notHTTP := func(p *probe) bool { return p != nil && p.HTTPGet == nil }
	flag := func(argument string) string { name, _, _ := strings.Cut(argument, "="); return name }
	messageFile := got.TerminationMessagePath
	parts := map[string][]string{
		"image":                  when(got.Image != want.Image, "its image is %q, not %q", got.Image, want.Image),
		"command":                when(!slices.Equal(got.Command, want.Command), "its command is not %s", binaryPath),
		"args":                   listChanges("argument", got.Args, want.Args, flag),
		"restartPolicy":          when(got.RestartPolicy != want.RestartPolicy, "its restartPolicy is not %s", want.RestartPolicy),
		"env":                    in.settings.variableChanges(got, want),
		"volumeMounts":           listChanges("mount at", guardedMounts(got.VolumeMounts), want.VolumeMounts, func(m mount) string { return m.MountPath }),
		"probes":                 when(notHTTP(got.StartupProbe) || notHTTP(got.LivenessProbe) || notHTTP(got.ReadinessProbe), "it has a probe other than httpGet"),
		"lifecycle":              when(got.Lifecycle != nil, "it has a lifecycle hook"),
		"securityContext":        append(when(spec.mayBeRoot(got), "it may run as root"), in.privileges(got)...),
		"terminationMessagePath": when(messageFile != "" && messageFile != "/dev/termination-log", "its status would show the file %q", messageFile),
		"volumes":                listChanges("volume", sidecarVolumes(spec.Volumes), sidecarVolumes(in.settings.volumes(service)), func(v volumeSummary) string { return v.Name }),
	}
	maps.DeleteFunc(parts, func(_ string, changes []string) bool { return len(changes) == 0 })
	return parts
}

// listChanges names the entries in which two lists differ. It is empty only if they are equal.
func listChanges[T any](kind string, got, want []T, name func(T) string) (changes []string) {
	equal := func(a, b T) bool { return sameJSON(encode(a), encode(b)) }
	if slices.EqualFunc(got, want, equal) {
		return nil
	}
	named := func(list []T, entry T) int {
		return slices.IndexFunc(list, func(e T) bool { return name(e) == name(entry) })
	}
	for _, entry := range got {
		if at := named(want, entry); at < 0 {
			changes = append(changes, fmt.Sprintf("the %s %q was added", kind, name(entry)))
		} else if !equal(entry, want[at]) {
			changes = append(changes, fmt.Sprintf("the %s %q was changed", kind, name(entry)))
		}
	}
	for _, entry := range want {
		if named(got, entry) < 0 {
			changes = append(changes, fmt.Sprintf("the %s %q was removed", kind, name(entry)))
		}
	}
	if len(changes) == 0 {
		return []string{"entries were repeated or reordered"}
	}
	return changes
}

func guardedMounts(mounts []mount) []mount {
	return slices.DeleteFunc(slices.Clone(mounts), func(m mount) bool {
		at := strings.TrimSuffix(path.Clean("/"+m.MountPath), "/") + "/"
		return !slices.ContainsFunc(guardedPaths, func(guarded string) bool {
			return strings.HasPrefix(at, guarded+"/") || strings.HasPrefix(guarded+"/", at)
		})
	})
}

// volumeSummary is a volume without the fields that the API server gives defaults.
type volumeSummary struct {
	Name    string
	Sources map[string]volumeSource
}

// sidecarVolumes returns the volumes that belong to the sidecar, sorted by name.
func sidecarVolumes(volumes []volume) (own []volumeSummary) {
	for _, v := range volumes {
		if slices.Contains(ownVolumes, v.name()) {
			own = append(own, volumeSummary{v.name(), v.sources()})
		}
	}
	slices.SortFunc(own, func(a, b volumeSummary) int { return strings.Compare(a.Name, b.Name) })
	return own
}
