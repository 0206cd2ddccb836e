package inject

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// pod holds the fields of a Pod, or of a pod template, that the injector reads.
type pod struct {
	Metadata metadata `json:"metadata"`
	Spec     podSpec  `json:"spec"`
}

type metadata struct {
	Name         string            `json:"name"`
	GenerateName string            `json:"generateName"`
	Labels       map[string]string `json:"labels"`
	Annotations  map[string]string `json:"annotations"`
}

type podSpec struct {
	ServiceAccountName    string          `json:"serviceAccountName"`
	ServiceAccount        string          `json:"serviceAccount"`
	InitContainers        []container     `json:"initContainers"`
	Containers            []container     `json:"containers"`
	EphemeralContainers   []container     `json:"ephemeralContainers"`
	Volumes               []volume        `json:"volumes"`
	ImagePullSecrets      []named         `json:"imagePullSecrets"`
	SecurityContext       securityContext `json:"securityContext"`
	ShareProcessNamespace bool            `json:"shareProcessNamespace"`
	HostPID               bool            `json:"hostPID"`
	HostNetwork           bool            `json:"hostNetwork"`
	Hostname              string          `json:"hostname"`
	Subdomain             string          `json:"subdomain"`
	HostnameOverride      string          `json:"hostnameOverride"`
	HostAliases           []struct{}      `json:"hostAliases"`
	DNSPolicy             string          `json:"dnsPolicy"`
	DNSConfig             struct {
		Nameservers []string `json:"nameservers"`
		Searches    []string `json:"searches"`
		Options     []named  `json:"options"`
	} `json:"dnsConfig"`
}

type named struct {
	Name string `json:"name"`
}

func parsePod(raw []byte) (*pod, error) {
	p := &pod{}
	if err := json.Unmarshal(raw, p); err != nil {
		return nil, fmt.Errorf("this is not a valid pod: %w", err)
	}
	return p, nil
}

// answersTo reports whether the kubelet would list host in the pod's /etc/hosts as the pod itself.
func (p *pod) answersTo(namespace, host string) bool {
	const longest = 63
	own := cmp.Or(p.Spec.Hostname, p.Metadata.Name)
	own = strings.TrimRight(own[:min(len(own), longest)], "-.")
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	return host == own || p.Spec.Subdomain != "" && strings.HasPrefix(host, own+"."+p.Spec.Subdomain+"."+namespace+".svc.")
}

func (s *podSpec) account() string { return cmp.Or(s.ServiceAccountName, s.ServiceAccount, "default") }

// sidecarIndex returns the sidecar's place among the init containers, or -1.
func (s *podSpec) sidecarIndex() int { return indexOf(s.InitContainers, sidecarName) }

func indexOf(containers []container, name string) int {
	return slices.IndexFunc(containers, func(c container) bool { return c.Name == name })
}

// others returns every container but the sidecar.
func (s *podSpec) others() []container {
	all := slices.Concat(s.InitContainers, s.Containers, s.EphemeralContainers)
	if at := s.sidecarIndex(); at >= 0 {
		return slices.Delete(all, at, at+1)
	}
	return all
}

func (s *podSpec) mayBeRoot(c container) bool {
	if user := cmp.Or(c.SecurityContext.RunAsUser, s.SecurityContext.RunAsUser); user != nil {
		return *user == 0
	}
	nonRoot := cmp.Or(c.SecurityContext.RunAsNonRoot, s.SecurityContext.RunAsNonRoot)
	return nonRoot == nil || !*nonRoot
}

// encode marshals a value of this package's own types, which cannot fail.
func encode[T any](value T) json.RawMessage {
	raw, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return raw
}
