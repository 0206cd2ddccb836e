package inject

import "encoding/json"

// volume is a pod's volume as raw JSON, because there are dozens of kinds. It has the key "name", and one key
// for its kind, such as "secret".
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
