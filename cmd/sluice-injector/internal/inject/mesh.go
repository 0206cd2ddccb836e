package inject

import (
	"slices"
	"strconv"
	"strings"
)

// mesh describes a service mesh, which sends a pod's traffic, in and out, through a proxy.
//
// The kubelet starts nothing after the sidecar until its startup probe passes. If the
// proxy comes later, and the probe or the link to NATS leads through it, the pod never starts.
type mesh struct {
	// These are the names of the mesh's containers. A mesh that redirects traffic with a CNI plugin has a
	// validator in place of the redirector.
	proxy, redirector, validator string
	// These are the names of the mesh's annotations.
	skipInbound, skipOutbound, nativeProxy string
}

var meshes = []mesh{{
	proxy: "istio-proxy", redirector: "istio-init", validator: "istio-validation",
	skipInbound:  "traffic.sidecar.istio.io/excludeInboundPorts",
	skipOutbound: "traffic.sidecar.istio.io/excludeOutboundPorts",
	nativeProxy:  "sidecar.istio.io/nativeSidecar",
}, {
	proxy: "linkerd-proxy", redirector: "linkerd-init", validator: "linkerd-network-validator",
	skipInbound:  "config.linkerd.io/skip-inbound-ports",
	skipOutbound: "config.linkerd.io/skip-outbound-ports",
	nativeProxy:  "config.alpha.linkerd.io/proxy-enable-native-sidecar",
}}

func (m mesh) owns(c container) bool {
	return c.Name == m.proxy || c.Name == m.redirector || c.Name == m.validator
}

func ofAMesh(c container) bool {
	return slices.ContainsFunc(meshes, func(m mesh) bool { return m.owns(c) })
}

// sidecarPlace returns where among the init containers the sidecar is or will be: first,
// or after a mesh whose proxy is one of them.
func (s *podSpec) sidecarPlace() int {
	if at := s.sidecarIndex(); at >= 0 {
		return at
	}
	for i, c := range slices.Backward(s.InitContainers) {
		if slices.ContainsFunc(meshes, func(m mesh) bool { return m.owns(c) && indexOf(s.InitContainers, m.proxy) >= 0 }) {
			return i + 1
		}
	}
	return 0
}

// lateMesh returns the mesh whose proxy starts after the sidecar, if there is one.
func (s *podSpec) lateMesh() (mesh, bool) {
	later := slices.Concat(s.InitContainers[s.sidecarPlace():], s.Containers)
	for _, m := range meshes {
		if indexOf(later, m.proxy) >= 0 {
			return m, true
		}
	}
	return mesh{}, false
}

// canWaitForBus reports whether, while the pod starts, the kubelet's probe is sure to reach the sidecar and
// the sidecar is sure to reach NATS.
func (in *Injector) canWaitForBus(p *pod) bool {
	m, late := p.Spec.lateMesh()
	return !late || in.bypasses(m, p)
}

// bypasses reports whether the pod has taken the probe's port and the bus's out of the mesh.
func (in *Injector) bypasses(m mesh, p *pod) bool {
	return listsPort(p.Metadata.Annotations[m.skipInbound], in.settings.AdminPort) &&
		!slices.ContainsFunc(servers(in.settings.Upstream), func(s server) bool {
			return !listsPort(p.Metadata.Annotations[m.skipOutbound], s.port)
		})
}

// listsPort reads a list such as "80, 4000-5000".
func listsPort(list string, port int) bool {
	return slices.ContainsFunc(strings.Split(list, ","), func(entry string) bool {
		ends := strings.Split(strings.TrimSpace(entry), "-")
		first, firstErr := strconv.Atoi(ends[0])
		last, lastErr := strconv.Atoi(ends[len(ends)-1])
		return firstErr == nil && lastErr == nil && first <= port && port <= last
	})
}

// meshDeadlock refuses a pod that cannot start because a mesh's webhook ran after the injector.
func (in *Injector) meshDeadlock(p *pod) (faults refusal) {
	at := p.Spec.sidecarIndex()
	m, late := p.Spec.lateMesh()
	if at < 0 || !late || p.Spec.InitContainers[at].StartupProbe == nil {
		return nil
	}
	// Istio rewrites HTTP probes to go through its proxy, which shows as another port.
	get := p.Spec.InitContainers[at].StartupProbe.HTTPGet
	direct := get != nil && sameJSON(get.Port, encode(in.settings.AdminPort))
	if !direct || indexOf(p.Spec.InitContainers, m.redirector) < at && !in.bypasses(m, p) {
		faults.add(`the pod would never start, as the sidecar's startup probe needs %s, which starts after it: `+
			`add the annotation %s: "false", or %s: "true"`, m.proxy, waitAnnotation, m.nativeProxy)
	}
	return faults
}
