package inject

import (
	"encoding/json"
	"slices"
)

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
	SecretRef    named `json:"secretRef"`
	ConfigMapRef named `json:"configMapRef"`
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
