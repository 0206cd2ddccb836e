package inject

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/url"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/textfile"
)

// Settings is the injector's own file, which the chart renders from its values.
type Settings struct {
	Version         int    `yaml:"version"`
	Image           string `yaml:"image"`
	ImagePullPolicy string `yaml:"imagePullPolicy"`
	// ImagePullSecrets are added to each pod.
	ImagePullSecrets []string `yaml:"imagePullSecrets"`
	// Upstream and FuturesUpstream are NATS URLs, with commas between them.
	Upstream        string `yaml:"upstream"`
	FuturesUpstream string `yaml:"futuresUpstream"`
	// ConfigMap holds sluice.yaml and PolicyMap the folder "policy" beside it, in the pod's namespace.
	ConfigMap string `yaml:"configMap"`
	PolicyMap string `yaml:"policyMap"`
	// Files are the paths of the other files in ConfigMap. The key of each has "_" for "/".
	Files []string `yaml:"files"`
	// SecretKeys are the keys of each service's Secret, named after the flags that they feed.
	SecretKeys []string `yaml:"secretKeys"`
	// Flags are further flags of "sluice run", without their dashes.
	Flags map[string]string `yaml:"flags"`
	// AllowedVariables may be added to the sidecar by other webhooks, though they name a server.
	AllowedVariables []string `yaml:"allowedVariables"`
	Port             int      `yaml:"port"`
	AdminPort        int      `yaml:"adminPort"`
	// RunAsUser is 0 where the platform assigns users.
	RunAsUser      int64     `yaml:"runAsUser"`
	ReadinessProbe bool      `yaml:"readinessProbe"`
	Resources      Resources `yaml:"resources"`
	// Services lists, for each service, the service accounts whose pods may run as it.
	Services map[string][]Account `yaml:"services"`
}

// Account is a service account, the identity of a pod.
type Account struct {
	Namespace      string `yaml:"namespace"`
	ServiceAccount string `yaml:"serviceAccount"`
}

// Resources are a container's requests and limits.
type Resources struct {
	Requests map[string]string `yaml:"requests" json:"requests,omitempty"`
	Limits   map[string]string `yaml:"limits" json:"limits,omitempty"`
}

// maxSettings is well above the 1 MiB that the chart's ConfigMap can hold.
const maxSettings = 4 << 20

// LoadSettings reads and checks a settings file.
func LoadSettings(file string) (*Settings, error) {
	raw, err := textfile.ReadAtMost(file, maxSettings)
	if err != nil {
		return nil, fmt.Errorf("reading the injector's settings: %w", err)
	}
	settings, err := parseSettings(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return settings, nil
}

func parseSettings(raw []byte) (*Settings, error) {
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, err
	}
	settings := &Settings{
		Version: 1, ImagePullPolicy: "IfNotPresent", ConfigMap: "sluice-config", PolicyMap: "sluice-policy",
		Port: 4222, AdminPort: 9422, RunAsUser: 65532, ReadinessProbe: true,
	}
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(settings); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return settings, settings.check()
}

func (s *Settings) check() error {
	var faults refusal
	if s.Version != 1 {
		faults.add("version %d is not known: this injector reads version 1", s.Version)
	}
	if s.Image == "" {
		faults.add("image is missing: name the image that holds sluice")
	}
	if s.Upstream == "" {
		faults.add("upstream is missing: give the URL of your NATS")
	}
	for _, address := range s.addresses() {
		// The text is not quoted, since it may hold a password.
		if parsed, err := url.Parse(address); err != nil || parsed.Hostname() == "" || parsed.User != nil {
			faults.add("write each NATS URL as tls://HOST:PORT or nats://HOST:PORT, and keep credentials in the Secret")
		}
	}
	if min(s.Port, s.AdminPort) < 1024 || max(s.Port, s.AdminPort) > 65535 || s.Port == s.AdminPort {
		faults.add("port and adminPort must be two different ports from 1024 to 65535")
	}
	for _, path := range s.Files {
		if !fs.ValidPath(path) {
			faults.add("%q in files is not a path below sluice.yaml's folder, such as proto/shop.proto", path)
		}
	}
	faults = slices.Concat(faults, s.checkFlags(), s.checkAllowedVariables())
	for _, name := range slices.Sorted(maps.Keys(s.Services)) {
		if slices.ContainsFunc(s.Services[name], func(a Account) bool { return a.Namespace == "" || a.ServiceAccount == "" }) {
			faults.add("each entry of services.%s needs a namespace and a serviceAccount", name)
		}
	}
	return faults.err()
}

func (s *Settings) addresses() []string {
	return splitURLs(s.Upstream + "," + s.FuturesUpstream)
}

// encrypted reports whether the sidecar insists on TLS to every server.
func (s *Settings) encrypted() bool {
	return !slices.ContainsFunc(s.addresses(), func(address string) bool {
		return !strings.HasPrefix(address, "tls://") && !strings.HasPrefix(address, "wss://")
	})
}
