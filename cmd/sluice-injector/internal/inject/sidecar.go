package inject

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// The names and paths of what is injected. The chart's webhook conditions
// repeat sidecarName and secretPrefix, and its PodMonitor adminPortName.
const (
	sidecarName   = "sluice-sidecar"
	secretPrefix  = "sluice-sidecar-"
	adminPortName = "http-sluice"

	configVolume = "sluice-config"
	policyVolume = "sluice-policy"
	secretVolume = "sluice-secrets"
	stateVolume  = "sluice-state"

	binaryPath = "/usr/local/bin/sluice"
	configDir  = "/etc/sluice"
	secretDir  = "/run/sluice"
	stateDir   = "/var/lib/sluice"
)

var ownVolumes = []string{configVolume, policyVolume, secretVolume, stateVolume}

// secretName returns the name of the Secret that holds a service's credentials.
func secretName(service string) string {
	return secretPrefix + strings.ToLower(strings.ReplaceAll(service, "_", "-"))
}

func (s *Settings) listenAddress() string { return fmt.Sprintf("127.0.0.1:%d", s.Port) }

func (s *Settings) listenURL() string { return "nats://" + s.listenAddress() }

// sidecar returns a native sidecar: it starts before the service and gets
// SIGTERM after the service has ended, so it needs no preStop hook.
func (s *Settings) sidecar(service string) container {
	sidecar := container{
		Name: sidecarName, Image: s.Image, ImagePullPolicy: s.ImagePullPolicy, RestartPolicy: "Always",
		Command: []string{binaryPath},
		Args:    s.arguments(service),
		Ports:   []port{{adminPortName, s.AdminPort, "TCP"}},
		VolumeMounts: []mount{
			{Name: configVolume, MountPath: configDir, ReadOnly: true},
			{Name: policyVolume, MountPath: configDir + "/policy", ReadOnly: true},
			{Name: stateVolume, MountPath: stateDir},
		},
		// The service does not start until the sidecar has reached NATS. The probe allows an hour, since
		// restarting the sidecar would not help.
		StartupProbe:  s.probe("/readyz", 1, 3600),
		LivenessProbe: s.probe("/healthz", 10, 6),
		SecurityContext: securityContext{
			RunAsNonRoot: new(true), AllowPrivilegeEscalation: new(false), ReadOnlyRootFilesystem: true,
			Capabilities: capabilities{Drop: []string{"ALL"}}, SeccompProfile: profile{"RuntimeDefault"},
		},
		Resources: encode(s.Resources),
	}
	if s.ReadinessProbe {
		sidecar.ReadinessProbe = s.probe("/readyz", 5, 3)
	}
	if s.RunAsUser != 0 {
		sidecar.SecurityContext.RunAsUser = new(s.RunAsUser)
	}
	if len(s.secretFiles()) > 0 {
		sidecar.VolumeMounts = append(sidecar.VolumeMounts, mount{Name: secretVolume, MountPath: secretDir, ReadOnly: true})
	}
	for _, key := range s.SecretKeys {
		if runFlags[key] == fromSecretValue {
			sidecar.Env = append(sidecar.Env, variable{
				Name:      "SLUICE_" + strings.ToUpper(strings.ReplaceAll(key, "-", "_")),
				ValueFrom: &valueSource{secretKey{secretName(service), key}},
			})
		}
	}
	return sidecar
}

func (s *Settings) arguments(service string) []string {
	arguments := []string{
		"run",
		"--config=" + configDir + "/sluice.yaml",
		"--service=" + service,
		"--upstream=" + s.Upstream,
		"--listen=" + s.listenAddress(),
		// The kubelet and Prometheus call the pod's address.
		fmt.Sprintf("--admin=:%d", s.AdminPort),
		"--state-dir=" + stateDir,
	}
	if s.FuturesUpstream != "" {
		arguments = append(arguments, "--futures-upstream="+s.FuturesUpstream)
	}
	for _, file := range s.secretFiles() {
		arguments = append(arguments, fmt.Sprintf("--%s=%s/%s", file.Key, secretDir, file.Path))
	}
	for _, name := range slices.Sorted(maps.Keys(s.Flags)) {
		arguments = append(arguments, fmt.Sprintf("--%s=%s", name, s.Flags[name]))
	}
	return arguments
}

func (s *Settings) probe(path string, period, failures int) *probe {
	return &probe{
		HTTPGet: &httpGet{path, encode(s.AdminPort)}, PeriodSeconds: period, TimeoutSeconds: 3, FailureThreshold: failures,
	}
}

func (s *Settings) secretFiles() (files []item) {
	for _, key := range s.SecretKeys {
		if runFlags[key].isSecretFile() {
			files = append(files, item{key, key})
		}
	}
	return files
}

// volumes returns the sidecar's volumes. The state is an emptyDir, so the
// high-water mark outlives a container and ends with the pod.
func (s *Settings) volumes(service string) []volume {
	volumes := []volume{
		newVolume(configVolume, "configMap", s.configSource()),
		newVolume(policyVolume, "configMap", volumeSource{Name: s.PolicyMap}),
		newVolume(stateVolume, "emptyDir", volumeSource{}),
	}
	if files := s.secretFiles(); len(files) > 0 {
		volumes = append(volumes, newVolume(secretVolume, "secret", volumeSource{SecretName: secretName(service), Items: files}))
	}
	return volumes
}

// configSource returns the source of the configuration volume. It lists the ConfigMap's keys only if some
// file belongs in a subfolder, because a running pod's list cannot grow. The keys are optional, or the
// kubelet would stop refreshing all of them once one is removed.
func (s *Settings) configSource() volumeSource {
	source := volumeSource{Name: s.ConfigMap}
	if source.Optional = slices.ContainsFunc(s.Files, func(path string) bool { return strings.Contains(path, "/") }); source.Optional {
		for _, path := range slices.Concat([]string{"sluice.yaml"}, s.Files) {
			source.Items = append(source.Items, item{strings.ReplaceAll(path, "/", "_"), path})
		}
	}
	return source
}

func newVolume(name, kind string, source volumeSource) volume {
	return volume{"name": encode(name), kind: encode(source)}
}
