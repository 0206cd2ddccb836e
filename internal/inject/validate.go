package inject

import (
	"path"
	"reflect"
	"regexp"
	"slices"
	"strings"
)

// Other webhooks add variables and mounts to every container. The sidecar
// takes all but those that change what it runs, trusts or connects to.
var (
	steeringVariable = regexp.MustCompile(`(?i)^(SLUICE_|NATS_|SSL_|GODEBUG$|(HTTPS?|ALL)_PROXY$)`)
	steeringPaths    = []string{
		binaryPath, configDir, secretDir, stateDir, "/etc/ssl", "/etc/pki", "/etc/hosts", "/etc/resolv.conf", "/etc/nsswitch.conf",
	}
)

// validateNew judges a new pod as it will be stored, after every mutating webhook.
func (in *Injector) validateNew(namespace string, p *pod) error {
	optedIn, err := p.optedIn()
	if err != nil {
		return err
	}
	if !optedIn {
		return p.Spec.secretUses().err()
	}
	service, err := in.entitled(namespace, p)
	if err != nil {
		return err
	}
	faults := in.hazards(namespace, p)
	if differing := in.differences(&p.Spec, service.Name); len(differing) > 0 {
		faults.add("the sidecar is not as the injector writes it (%s): if Sluice is being upgraded, try again; "+
			"otherwise stop other webhooks from changing the container %s", strings.Join(differing, ", "), sidecarName)
	}
	return faults.err()
}

// differences names the parts of the sidecar that are not the injector's.
func (in *Injector) differences(spec *podSpec, service string) (parts []string) {
	at := spec.sidecarIndex()
	if at < 0 {
		return []string{"it is missing"}
	}
	got, want := spec.InitContainers[at], in.settings.sidecar(service)
	// A mesh rewrites HTTP probes. Any other kind could run a command beside the secrets.
	notHTTP := func(p *probe) bool { return p != nil && p.HTTPGet == nil }
	for part, differs := range map[string]bool{
		"image":                  got.Image != want.Image,
		"command":                !slices.Equal(got.Command, want.Command),
		"args":                   !slices.Equal(got.Args, want.Args),
		"restartPolicy":          got.RestartPolicy != want.RestartPolicy,
		"env":                    len(got.EnvFrom) > 0 || !reflect.DeepEqual(steeringEnv(got.Env), want.Env),
		"volumeMounts":           !slices.Equal(steeringMounts(got.VolumeMounts), want.VolumeMounts),
		"probes":                 notHTTP(got.StartupProbe) || notHTTP(got.LivenessProbe) || notHTTP(got.ReadinessProbe),
		"lifecycle":              got.Lifecycle != nil,
		"securityContext":        len(in.privileges(got)) > 0 || spec.mayBeRoot(got),
		"terminationMessagePath": got.TerminationMessagePath != "" && got.TerminationMessagePath != "/dev/termination-log",
		"volumes":                !sameVolumes(spec.Volumes, in.settings.volumes(service)),
	} {
		if differs {
			parts = append(parts, part)
		}
	}
	slices.Sort(parts)
	return parts
}

func steeringEnv(env []variable) (steering []variable) {
	for _, v := range env {
		if steeringVariable.MatchString(v.Name) {
			steering = append(steering, v)
		}
	}
	return steering
}

func steeringMounts(mounts []mount) []mount {
	return slices.DeleteFunc(slices.Clone(mounts), func(m mount) bool {
		at := strings.TrimSuffix(path.Clean("/"+m.MountPath), "/") + "/"
		return !slices.ContainsFunc(steeringPaths, func(guarded string) bool {
			return strings.HasPrefix(at, guarded+"/") || strings.HasPrefix(guarded+"/", at)
		})
	})
}

func sameVolumes(got, want []volume) bool {
	own := slices.DeleteFunc(slices.Clone(got), func(v volume) bool { return !slices.Contains(ownVolumes, v.name()) })
	return len(own) == len(want) && !slices.ContainsFunc(want, func(w volume) bool {
		return !slices.ContainsFunc(own, func(v volume) bool { return v.name() == w.name() && v.sameSource(w) })
	})
}

// validateUpdate judges only what changed, so that pods which were admitted
// under earlier settings can still be relabelled, debugged and deleted.
func (in *Injector) validateUpdate(old, p *pod) error {
	var faults refusal
	at := old.Spec.sidecarIndex()
	wrapped := at >= 0 || old.Metadata.Labels[injectLabel] == "true"
	if wrapped != (p.Metadata.Labels[injectLabel] == "true") && old.Metadata.Labels[injectLabel] != p.Metadata.Labels[injectLabel] {
		faults.add("the label %s cannot change on a running pod: change the pod's template", injectLabel)
	}
	if wrapped && old.Metadata.Annotations[serviceAnnotation] != p.Metadata.Annotations[serviceAnnotation] {
		faults.add("the annotation %s cannot change on a running pod: change the pod's template", serviceAnnotation)
	}
	if at >= 0 && (p.Spec.sidecarIndex() != at || p.Spec.InitContainers[at].Image != old.Spec.InitContainers[at].Image) {
		faults.add("the sidecar's image cannot change on a running pod: upgrade Sluice and replace the pod")
	}
	for _, c := range p.Spec.EphemeralContainers {
		switch {
		case slices.ContainsFunc(old.Spec.EphemeralContainers, func(o container) bool { return o.Name == c.Name }):
		case wrapped:
			faults = append(faults, in.containerHazards(c)...)
		default:
			faults = append(faults, c.secretUses()...)
			for _, v := range p.Spec.Volumes {
				if slices.ContainsFunc(c.VolumeMounts, func(m mount) bool { return m.Name == v.name() }) {
					faults = append(faults, v.secretUses()...)
				}
			}
		}
	}
	return faults.err()
}
