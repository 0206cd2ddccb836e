package inject

import (
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// pod holds the fields of a Pod, or of a pod template, that the injector reads.
type pod struct {
	Metadata metadata `json:"metadata"`
	Spec     podSpec  `json:"spec"`
}

type metadata struct {
	Name        string            `json:"name"`
	Labels      map[string]string `json:"labels"`
	Annotations map[string]string `json:"annotations"`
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
	DNSConfig             struct {
		Nameservers []string `json:"nameservers"`
		Searches    []string `json:"searches"`
	} `json:"dnsConfig"`
}

type named struct {
	Name string `json:"name"`
}

// container is read from pods, and written for the sidecar.
type container struct {
	Name                   string          `json:"name"`
	Image                  string          `json:"image"`
	ImagePullPolicy        string          `json:"imagePullPolicy,omitempty"`
	RestartPolicy          string          `json:"restartPolicy,omitempty"`
	Command                []string        `json:"command,omitempty"`
	Args                   []string        `json:"args,omitempty"`
	Env                    []variable      `json:"env,omitempty"`
	EnvFrom                []envSource     `json:"envFrom,omitempty"`
	Ports                  []port          `json:"ports,omitempty"`
	VolumeMounts           []mount         `json:"volumeMounts,omitempty"`
	StartupProbe           *probe          `json:"startupProbe,omitempty"`
	LivenessProbe          *probe          `json:"livenessProbe,omitempty"`
	ReadinessProbe         *probe          `json:"readinessProbe,omitempty"`
	Lifecycle              *struct{}       `json:"lifecycle,omitempty"`
	SecurityContext        securityContext `json:"securityContext,omitzero"`
	Resources              json.RawMessage `json:"resources,omitempty"`
	TerminationMessagePath string          `json:"terminationMessagePath,omitempty"`
	TargetContainerName    string          `json:"targetContainerName,omitempty"`

	// source is the container as it was read, with the fields that are not listed here.
	source json.RawMessage
}

func (c *container) UnmarshalJSON(raw []byte) error {
	type fields container
	c.source = slices.Clone(raw)
	return json.Unmarshal(raw, (*fields)(c))
}

type variable struct {
	Name      string       `json:"name"`
	Value     string       `json:"value,omitempty"`
	ValueFrom *valueSource `json:"valueFrom,omitempty"`
}

type valueSource struct {
	SecretKeyRef secretKey `json:"secretKeyRef"`
}

type secretKey struct {
	Name string `json:"name"`
	Key  string `json:"key"`
}

type envSource struct {
	SecretRef named `json:"secretRef"`
}

type port struct {
	Name          string `json:"name,omitempty"`
	ContainerPort int    `json:"containerPort"`
	Protocol      string `json:"protocol,omitempty"`
}

type mount struct {
	Name        string `json:"name"`
	MountPath   string `json:"mountPath"`
	ReadOnly    bool   `json:"readOnly,omitempty"`
	SubPath     string `json:"subPath,omitempty"`
	SubPathExpr string `json:"subPathExpr,omitempty"`
}

type probe struct {
	HTTPGet          *httpGet `json:"httpGet,omitempty"`
	PeriodSeconds    int      `json:"periodSeconds"`
	TimeoutSeconds   int      `json:"timeoutSeconds"`
	FailureThreshold int      `json:"failureThreshold"`
}

type httpGet struct {
	Path string `json:"path"`
	// Port is a number or a name.
	Port json.RawMessage `json:"port"`
}

type securityContext struct {
	RunAsNonRoot             *bool        `json:"runAsNonRoot,omitempty"`
	RunAsUser                *int64       `json:"runAsUser,omitempty"`
	Privileged               bool         `json:"privileged,omitempty"`
	AllowPrivilegeEscalation *bool        `json:"allowPrivilegeEscalation,omitempty"`
	ReadOnlyRootFilesystem   bool         `json:"readOnlyRootFilesystem,omitempty"`
	Capabilities             capabilities `json:"capabilities,omitzero"`
	SeccompProfile           profile      `json:"seccompProfile,omitzero"`
}

type capabilities struct {
	Add  []string `json:"add,omitempty"`
	Drop []string `json:"drop,omitempty"`
}

type profile struct {
	Type string `json:"type"`
}

// volume maps "name" to the name, and the kind of source, of which there are dozens, to its fields.
type volume map[string]json.RawMessage

// volumeSource holds the fields by which any kind of source names a ConfigMap or Secret.
type volumeSource struct {
	Name                 string       `json:"name,omitempty"`
	SecretName           string       `json:"secretName,omitempty"`
	Items                []item       `json:"items,omitempty"`
	Optional             bool         `json:"optional,omitempty"`
	SecretRef            named        `json:"secretRef,omitzero"`
	NodePublishSecretRef named        `json:"nodePublishSecretRef,omitzero"`
	Sources              []projection `json:"sources,omitempty"`
}

type item struct {
	Key  string `json:"key"`
	Path string `json:"path"`
}

type projection struct {
	Secret named `json:"secret"`
}

func parsePod(raw []byte) (*pod, error) {
	p := &pod{}
	if err := json.Unmarshal(raw, p); err != nil {
		return nil, fmt.Errorf("this is not a valid pod: %w", err)
	}
	return p, nil
}

// optedIn refuses to guess at a value such as "enabled", which would leave the pod bare.
func (p *pod) optedIn() (bool, error) {
	switch value, ok := p.Metadata.Labels[injectLabel]; {
	case !ok || value == "false":
		return false, nil
	case value != "true":
		return false, fmt.Errorf(`the label %s is %q: write "true" or "false"`, injectLabel, value)
	}
	return true, nil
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
func (s *podSpec) sidecarIndex() int {
	return slices.IndexFunc(s.InitContainers, func(c container) bool { return c.Name == sidecarName })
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

func (v volume) name() (name string) {
	_ = json.Unmarshal(v["name"], &name) // Kubernetes refuses a volume without one.
	return name
}

func (v volume) has(kind string) bool { return v[kind] != nil && string(v[kind]) != "null" }

// sources returns the volume's sources by kind. A valid volume has one.
func (v volume) sources() map[string]volumeSource {
	sources := map[string]volumeSource{}
	for kind, raw := range v {
		if kind != "name" && v.has(kind) {
			var source volumeSource
			_ = json.Unmarshal(raw, &source) // A field of another type is skipped, and the rest still read.
			sources[kind] = source
		}
	}
	return sources
}

func (v volume) sameSource(other volume) bool { return reflect.DeepEqual(v.sources(), other.sources()) }

// encode marshals a value of this package's own types, which cannot fail.
func encode[T any](value T) json.RawMessage {
	raw, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return raw
}
