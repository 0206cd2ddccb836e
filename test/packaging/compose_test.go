package packaging

import (
	"cmp"
	"maps"
	"net"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/loader"
	compose "github.com/compose-spec/compose-go/v2/types"
	"k8s.io/apimachinery/pkg/util/yaml"
)

// loadCompose runs setup.sh in a copy of the example, and loads its file as Compose does.
func loadCompose(t *testing.T) *compose.Project {
	t.Helper()
	root := t.TempDir()
	for _, dir := range []string{"examples/compose", "examples/clinic", "charts/sluice/files"} {
		check(os.CopyFS(filepath.Join(root, dir), os.DirFS(filepath.Join(repository, dir))))
	}
	dir := filepath.Join(root, "examples/compose")
	mustRun(withSluice(exec.Command(filepath.Join(dir, "setup.sh"))))
	project, err := loader.LoadWithContext(t.Context(), compose.ConfigDetails{
		WorkingDir: dir, ConfigFiles: []compose.ConfigFile{{Filename: filepath.Join(dir, "compose.yaml")}},
	})
	wantError(t, err, "")
	return project
}

// mountAll gives a container its service's volumes and secrets, with the modes that they have on the host.
func mountAll(c *container, project *compose.Project, service compose.ServiceConfig) {
	bind := func(source, target string) {
		check(os.MkdirAll(filepath.Dir(c.path(target)), 0o755))
		mustRun(exec.Command("cp", "-p", source, c.path(target)))
	}
	for _, volume := range service.Volumes {
		if volume.Type == compose.VolumeTypeBind {
			bind(volume.Source, volume.Target)
			continue
		}
		// A new volume takes its owner from the image.
		check(os.MkdirAll(c.path(volume.Target), 0o700))
		check(os.Chmod(c.path(volume.Target), 0o700))
	}
	for _, secret := range service.Secrets {
		bind(project.Secrets[secret.Source].File, "/run/secrets/"+path.Base(cmp.Or(secret.Target, secret.Source)))
	}
}

func startService(h *host, project *compose.Project, name string) *container {
	h.t.Helper()
	service := project.Services[name]
	from := findImage(service.Image)
	if service.Build != nil {
		if !strings.Contains(read(service.Build.Context, service.Build.Dockerfile), " ./examples/clinic/cmd/clinic\n") {
			h.t.Fatalf("%s does not build the clinic", name)
		}
		from = clinicImage()
	}
	if from == nil {
		h.t.Fatalf("%s has the image %q, which is not this release's", name, service.Image)
	}
	c := newContainer(h, name, from)
	if service.ReadOnly {
		c.readOnly()
	}
	mountAll(c, project, service)
	for variable, value := range service.Environment {
		c.Env = append(c.Env, variable+"="+*value)
	}
	c.start(service.Command...)
	return c
}

func TestClinicUnderCompose(t *testing.T) {
	t.Parallel()
	hosts, services := map[string]*host{"nats": newHost(t)}, map[string]*container{}
	project := loadCompose(t)
	startService(hosts["nats"], project, "nats").awaitOutput("Server is ready")
	// In this order, "service" is the last to start.
	for _, name := range slices.Sorted(maps.Keys(project.Services)) {
		if sidecar, ok := strings.CutPrefix(project.Services[name].NetworkMode, compose.ServicePrefix); ok {
			h := newHost(t)
			h.route("nats", 4222, hosts["nats"])
			startService(h, project, sidecar).awaitOutput("msg=listening")
			hosts[sidecar], services[name] = h, startService(h, project, name)
			services[name].awaitOutput("is ready")
		}
	}
	wantClinic(t, services)

	var prometheus struct {
		Jobs []struct {
			Static []struct{ Targets []string } `json:"static_configs"`
		} `json:"scrape_configs"`
	}
	check(yaml.Unmarshal([]byte(read(project.WorkingDir, "prometheus.yaml")), &prometheus))
	targets := prometheus.Jobs[0].Static[0].Targets
	for _, target := range targets {
		name, port, _ := net.SplitHostPort(target)
		if _, metrics := hosts[name].get("http", must(strconv.Atoi(port)), "/metrics"); !strings.Contains(metrics, "sluice_flows_total{") {
			t.Errorf("%s has no flows: %s", target, metrics)
		}
	}
	if len(targets) != len(services) {
		t.Errorf("Prometheus has %d targets for %d sidecars", len(targets), len(services))
	}
}

func TestComposeProvisionsItsMonitoring(t *testing.T) {
	t.Parallel()
	needTool(t, "promtool")
	project, files := loadCompose(t), &container{image: image{root: t.TempDir()}}
	mountAll(files, project, project.Services["prometheus"])
	mountAll(files, project, project.Services["grafana"])
	if said := mustRun(exec.Command("promtool", "check", "config", files.path("/etc/prometheus/prometheus.yml"))); !strings.Contains(said, "1 rule files found") {
		t.Errorf("Prometheus would load no alerts: %s", said)
	}
	var provisioning struct {
		Providers []struct{ Options struct{ Path string } }
	}
	check(yaml.Unmarshal([]byte(read(files.path("/etc/grafana/provisioning/dashboards/sluice.yaml"))), &provisioning))
	if read(files.path(provisioning.Providers[0].Options.Path, "sluice.json")) != read(chart, "files/dashboard.json") {
		t.Error("Grafana would not load the chart's dashboard")
	}
}
