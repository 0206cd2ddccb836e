package inject

import (
	"slices"
	"strings"
)

// harmlessCapabilities reach nothing outside their own container: those of the
// baseline Pod Security Standard, and three for tuning.
var harmlessCapabilities = []string{
	"AUDIT_WRITE", "CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "KILL", "MKNOD", "NET_BIND_SERVICE",
	"SETFCAP", "SETGID", "SETPCAP", "SETUID", "SYS_CHROOT", "IPC_LOCK", "SYS_NICE", "SYS_RESOURCE",
}

// hazards lists the ways in which a pod's own containers could reach the
// sidecar's secrets, state or traffic.
func (in *Injector) hazards(namespace string, p *pod) (faults refusal) {
	spec := &p.Spec
	if spec.ShareProcessNamespace {
		faults.add("shareProcessNamespace shows the sidecar's files to the service: remove it")
	}
	if spec.HostPID {
		faults.add("hostPID shows the sidecar's files to the service: remove it")
	}
	if spec.HostNetwork {
		faults.add("hostNetwork lets anything on the node use the sidecar: remove it")
	}
	for _, exposed := range in.exposures {
		faults = append(faults, exposed.redirections(namespace, p)...)
	}
	for _, v := range spec.Volumes {
		if slices.Contains(ownVolumes, v.name()) {
			continue // Overwritten by patch, and checked by conformance.
		}
		if v.has("hostPath") {
			faults.add("volume %q is a hostPath, and the node's files include the sidecar's: use another kind", v.name())
		}
		faults = append(faults, v.secretUses()...)
	}
	for _, c := range spec.others() {
		faults = append(faults, in.containerHazards(c)...)
	}
	return faults
}

func (in *Injector) containerHazards(c container) refusal {
	faults := c.secretUses()
	if c.Name == sidecarName {
		faults.add("the container name %q is the sidecar's: rename the container", c.Name)
	}
	if c.TargetContainerName == sidecarName {
		faults.add("container %q would share the sidecar's processes: target another container", c.Name)
	}
	for _, m := range c.VolumeMounts {
		if slices.Contains(ownVolumes, m.Name) {
			faults.add("container %q mounts %q, which is the sidecar's alone: remove the mount, or rename your volume", c.Name, m.Name)
		}
	}
	for _, p := range c.Ports {
		if (p.ContainerPort == in.settings.Port || p.ContainerPort == in.settings.AdminPort) && (p.Protocol == "" || p.Protocol == "TCP") {
			faults.add("container %q takes port %d, which the sidecar listens on: move one of them", c.Name, p.ContainerPort)
		}
	}
	return append(faults, in.privileges(c)...)
}

func (in *Injector) privileges(c container) (faults refusal) {
	if c.SecurityContext.Privileged {
		faults.add("container %q is privileged, so it can reach into the sidecar: remove that", c.Name)
	}
	for _, added := range c.SecurityContext.Capabilities.Add {
		switch name := strings.TrimPrefix(strings.ToUpper(added), "CAP_"); {
		case slices.Contains(harmlessCapabilities, name):
		case name != "NET_ADMIN" && name != "NET_RAW":
			faults.add("container %q adds the capability %q, which may reach into the sidecar: remove it", c.Name, added)
		default:
			for _, exposed := range in.exposures {
				faults.add("container %q adds %s, so it can read or redirect the sidecar's traffic to %s: remove it, or %s", c.Name, name, exposed.server, exposed.fix)
			}
		}
	}
	return faults
}

// secretUses lists where a pod without a sidecar takes a sidecar's Secret.
func (s *podSpec) secretUses() (faults refusal) {
	for _, v := range s.Volumes {
		faults = append(faults, v.secretUses()...)
	}
	for _, c := range slices.Concat(s.InitContainers, s.Containers, s.EphemeralContainers) {
		faults = append(faults, c.secretUses()...)
	}
	return faults
}

func (v volume) secretUses() refusal {
	var names []string
	for _, source := range v.sources() {
		names = append(names, source.SecretName, source.SecretRef.Name, source.NodePublishSecretRef.Name)
		for _, projected := range source.Sources {
			names = append(names, projected.Secret.Name)
		}
	}
	return guardedSecrets("volume", v.name(), names)
}

func (c container) secretUses() refusal {
	var names []string
	for _, v := range c.Env {
		if v.ValueFrom != nil {
			names = append(names, v.ValueFrom.SecretKeyRef.Name)
		}
	}
	for _, source := range c.EnvFrom {
		names = append(names, source.SecretRef.Name)
	}
	return guardedSecrets("container", c.Name, names)
}

func guardedSecrets(kind, user string, names []string) (faults refusal) {
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if strings.HasPrefix(name, secretPrefix) {
			faults.add("%s %q uses the Secret %q, which only a Sluice sidecar may read: remove it", kind, user, name)
		}
	}
	return faults
}
