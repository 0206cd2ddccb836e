package packaging

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

const unitFile = "../../examples/systemd/sluice@.service"

func TestUnitIsValid(t *testing.T) {
	t.Parallel()
	needTool(t, "systemd-analyze")
	file := filepath.Join(t.TempDir(), "sluice@lab.service")
	write(file, strings.ReplaceAll(read(unitFile), "=/usr/local/bin/", "="+sluiceImage().root+"/usr/local/bin/"))
	// An unknown key is only a warning.
	if said, err := exec.Command("systemd-analyze", "verify", file).CombinedOutput(); err != nil || len(said) > 0 {
		t.Errorf("systemd-analyze verify: %v\n%s", err, said)
	}
}

func TestUnitStartsASidecar(t *testing.T) {
	t.Parallel()
	const credentials, state = "/run/credentials", "/var/lib"
	h := newHost(t)
	bus, secrets := clinicSecrets(t)
	h.route("nats.nats.svc", 4222, startNATS(t, bus, secrets).host)
	c := newContainer(h, "the unit", sluiceImage())
	c.readOnly()
	c.User, c.Env, c.WorkingDir = "61234:61234", nil, "/"
	write(c.path("/etc/sluice/sluice.yaml"), read(repository, "examples/clinic/sluice.yaml"))
	write(c.path("/etc/sluice/lab.env"), strings.ReplaceAll(read(repository, "examples/systemd/lab.env"), "nats.example.com", "nats.nats.svc")+"SLUICE_TLSCA=/etc/sluice/ca.crt\n")
	write(c.path("/etc/sluice/ca.crt"), read(bus, "tls.crt"))
	mustRun(exec.Command("install", "-D", "-m", "600", "-t", c.path("/etc/sluice/credentials"),
		filepath.Join(bus, "credentials/lab.nk"), filepath.Join(bus, "credentials/lab.futures.nk"), filepath.Join(bus, "futures.key")))

	for line := range strings.Lines(strings.NewReplacer("\\\n", " ", "%i", "lab", "%d", credentials, "%S", state).Replace(read(unitFile))) {
		switch key, value, _ := strings.Cut(strings.TrimSpace(line), "="); key {
		case "EnvironmentFile":
			for entry := range strings.Lines(read(c.path(value))) {
				if !strings.HasPrefix(entry, "#") {
					c.Env = append(c.Env, strings.TrimSpace(entry))
				}
			}
		case "LoadCredential":
			name, source, _ := strings.Cut(value, ":")
			write(c.path(credentials, name), read(c.path(source)))
		case "StateDirectory":
			check(os.Mkdir(c.path(state, value), 0o700))
			check(os.Chown(c.path(state, value), 61234, 61234))
		case "ExecStart":
			c.Entrypoint = strings.Fields(value)
		}
	}
	c.start()
	c.awaitOutput("msg=listening")

	// The lab holds high data, so it may signal but not write to a low subject.
	conn := connect(t, h, "nats://127.0.0.1:4222")
	heard := listen(conn)
	check(conn.Publish("news", []byte("leak")))
	check(conn.Publish("signal.doctor", []byte("result")))
	wantNext(t, heard, "result")
	conn.Close()
	c.terminate()
}
