package packaging

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"

	core "k8s.io/api/core/v1"
)

// runningPod does for one pod the part of the kubelet's work that Sluice relies on.
type runningPod struct {
	*core.Pod
	host *host
	// stored holds the ConfigMaps and Secrets that the pod may use.
	stored     objects
	containers map[string]*container
}

// startPod starts each container in order, after the startup probe of the one
// before. The test plays those whose image it does not have.
func startPod(h *host, pod *core.Pod, stored objects) *runningPod {
	h.t.Helper()
	running := &runningPod{pod, h, stored, map[string]*container{}}
	for _, spec := range slices.Concat(pod.Spec.InitContainers, pod.Spec.Containers) {
		if findImage(spec.Image) == nil {
			continue
		}
		c := running.start(spec)
		if probe := cmp.Or(spec.StartupProbe, spec.ReadinessProbe); probe != nil {
			c.await("pass its first probe", func() bool { return running.passes(spec, probe) })
		}
	}
	return running
}

func (p *runningPod) start(spec core.Container) *container {
	c := newContainer(p.host, p.Name+"/"+spec.Name, findImage(spec.Image))
	p.containers[spec.Name] = c
	own, shared := cmp.Or(spec.SecurityContext, &core.SecurityContext{}), cmp.Or(p.Spec.SecurityContext, &core.PodSecurityContext{})
	if user := cmp.Or(own.RunAsUser, shared.RunAsUser); user != nil {
		c.User = fmt.Sprintf("%d:0", *user)
	}
	if *cmp.Or(own.ReadOnlyRootFilesystem, new(false)) {
		c.readOnly()
	}
	p.mount(spec)
	if len(spec.Command) > 0 {
		c.Entrypoint = spec.Command
	}
	var references []string
	for _, variable := range spec.Env {
		value := strings.NewReplacer(references...).Replace(variable.Value)
		switch from := variable.ValueFrom; {
		case from == nil:
		case from.SecretKeyRef != nil:
			value = p.secret(from.SecretKeyRef.Name)[from.SecretKeyRef.Key]
		case from.FieldRef.FieldPath == "metadata.name":
			value = p.Name
		}
		references, c.Env = append(references, "$("+variable.Name+")", value), append(c.Env, variable.Name+"="+value)
	}
	c.start(spec.Args...)
	return c
}

func (p *runningPod) secret(name string) map[string]string {
	data := map[string]string{}
	for key, value := range find[*core.Secret](p.stored, p.Namespace, name).Data {
		data[key] = string(value)
	}
	return data
}

func (p *runningPod) configMap(name string) map[string]string {
	stored, data := find[*core.ConfigMap](p.stored, p.Namespace, name), map[string]string{}
	maps.Copy(data, stored.Data)
	for key, value := range stored.BinaryData {
		data[key] = string(value)
	}
	return data
}

// mount brings a container's volumes up to date with what is stored.
func (p *runningPod) mount(spec core.Container) {
	for _, mount := range spec.VolumeMounts {
		dir := p.containers[spec.Name].path(mount.MountPath)
		check(os.MkdirAll(dir, 0o755))
		var volume core.Volume // a StatefulSet's claim is not in its template
		if at := slices.IndexFunc(p.Spec.Volumes, func(v core.Volume) bool { return v.Name == mount.Name }); at >= 0 {
			volume = p.Spec.Volumes[at]
		}
		switch {
		case volume.ConfigMap != nil:
			project(dir, p.configMap(volume.ConfigMap.Name), volume.ConfigMap.Items)
		case volume.Secret != nil:
			project(dir, p.secret(volume.Secret.SecretName), volume.Secret.Items)
		default:
			check(os.Chmod(dir, 0o777))
		}
	}
}

// project lays out files as the kubelet does: as links through "..data", which it swaps.
func project(dir string, data map[string]string, items []core.KeyToPath) {
	if len(items) == 0 {
		for key := range data {
			items = append(items, core.KeyToPath{Key: key, Path: key})
		}
	}
	version := must(os.MkdirTemp(dir, ".."))
	check(os.Chmod(version, 0o755))
	for _, item := range items {
		content, ok := data[item.Key]
		if !ok {
			panic("a volume names the missing key " + item.Key)
		}
		write(filepath.Join(version, item.Path), content)
	}
	check(os.Symlink(filepath.Base(version), filepath.Join(dir, "..next")))
	check(os.Rename(filepath.Join(dir, "..next"), filepath.Join(dir, "..data")))
	for _, item := range items {
		top, _, _ := strings.Cut(item.Path, "/")
		if err := os.Symlink("..data/"+top, filepath.Join(dir, top)); !os.IsExist(err) {
			check(err)
		}
	}
}

func (p *runningPod) passes(spec core.Container, probe *core.Probe) bool {
	get := probe.HTTPGet
	status, _ := p.host.get(strings.ToLower(cmp.Or(string(get.Scheme), "http")), portNumber(spec, get.Port.String()), get.Path)
	return status == http.StatusOK
}

// portNumber takes a port's name or number.
func portNumber(spec core.Container, port string) (number int) {
	for _, named := range spec.Ports {
		if named.Name == port {
			return int(named.ContainerPort)
		}
	}
	must(fmt.Sscan(port, &number))
	return number
}
