package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// services is the sluice.yaml that most suites start from. Both services are floating and all traffic is high, so every
// message is labelled, stamped, checked by both sidecars and counted.
const services = `
services:
  sender:   {clearance: high, holds: high}
  receiver: {clearance: high}
subjects:
  bench.>: {level: high, returns: high}
`

// withEncryption turns on encryption when it is appended to services.
const withEncryption = "encrypt: true\n"

// inAuditMode is the setting for audit mode. If a sluice.yaml contains it, its sidecars are given an audit log.
const inAuditMode = "mode: audit"

// rig is a server and the processes around it, for one suite.
type rig struct {
	bench
	dir       string
	bus       *process
	processes []*process
}

// path is one way from a sender to a receiver that is measured. sender and receiver are the URLs that they connect to.
type path struct {
	name, sender, receiver string
	// hops are the sidecars, relays or leaf nodes that the sender and the receiver connect to, in that order.
	hops []*process
	// lowHops is how many of the first hops see no high message, and so are skipped by checkEnforced.
	lowHops int
}

func newRig(b bench, dir string) (r *rig, err error) {
	r = &rig{bench: b, dir: dir}
	if err = os.Mkdir(dir, 0o700); err == nil {
		r.bus, err = r.play("server " + dir)
	}
	return r, err
}

func (r *rig) close() {
	for _, p := range slices.Backward(r.processes) {
		p.End(0)
	}
}

func (r *rig) start(cmd *exec.Cmd) (*process, error) {
	p, err := startProcess(cmd)
	if err == nil {
		r.processes = append(r.processes, p)
	}
	return p, err
}

func (r *rig) play(role string) (*process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(self)
	cmd.Env = append(os.Environ(), roleVariable+"="+role)
	return r.start(cmd)
}

func pair(name string, start func(service string) (*process, error)) (path, error) {
	sender, err := start("sender")
	if err != nil {
		return path{}, err
	}
	receiver, err := start("receiver")
	if err != nil {
		return path{}, err
	}
	return path{name, sender.said("url"), receiver.said("url"), []*process{sender, receiver}, 0}, nil
}

func (r *rig) direct() (path, error) {
	return path{name: "direct", sender: r.bus.said("url"), receiver: r.bus.said("url")}, nil
}

func (r *rig) relays() (path, error) {
	return pair("relays", func(string) (*process, error) { return r.play("relay " + r.bus.said("url")) })
}

func (r *rig) leaves() (path, error) {
	return pair("leaf nodes", func(string) (*process, error) { return r.play("leaf " + r.bus.said("leaves")) })
}

// sidecars returns a function that starts a pair of sidecars. Their sluice.yaml is services with subjects appended, and
// has rego as its policy unless that is "".
func (r *rig) sidecars(name, subjects, rego string) func() (path, error) {
	return r.sidecarsOf(name, services+subjects, rego)
}

// sidecarsOf is like sidecars, but takes the whole sluice.yaml.
func (r *rig) sidecarsOf(name, yaml, rego string) func() (path, error) {
	return func() (path, error) {
		dir, err := r.configure(yaml, rego)
		if err != nil {
			return path{}, err
		}
		return pair(name, func(service string) (*process, error) { return r.sidecar(dir, service) })
	}
}

func (r *rig) configure(yaml, rego string) (dir string, err error) {
	if dir, err = os.MkdirTemp(r.dir, ""); err != nil {
		return "", err
	}
	if rego != "" {
		yaml += "policy: [policy.rego]\n"
		err = os.WriteFile(filepath.Join(dir, "policy.rego"), []byte(rego), 0o600)
	}
	err = errors.Join(err, os.WriteFile(filepath.Join(dir, "sluice.yaml"), []byte(yaml), 0o600))
	if err == nil && (strings.Contains(yaml, withEncryption) || strings.Contains(yaml, "secrets:")) {
		keygen := exec.Command(r.sluice, "keygen", "--out", "keys")
		keygen.Dir = dir
		err = keygen.Run()
	}
	return dir, err
}

// sidecar starts the sidecar of a service with the files in dir, and returns once /readyz reports that it is ready.
func (r *rig) sidecar(dir, service string) (*process, error) {
	cmd := exec.Command(r.sluice, "run", "--service", service, "--upstream", r.bus.said("url"),
		"--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--state-dir", "state")
	if _, err := os.Stat(filepath.Join(dir, "keys", service+".keys")); err == nil {
		cmd.Args = append(cmd.Args, "--keyring", filepath.Join("keys", service+".keys"))
	}
	if yaml, err := os.ReadFile(filepath.Join(dir, "sluice.yaml")); err == nil && strings.Contains(string(yaml), inAuditMode) {
		cmd.Args = append(cmd.Args, "--audit-log", service+".jsonl")
	}
	cmd.Dir = dir
	p, err := r.start(cmd)
	if err != nil {
		return nil, err
	}
	return p, p.Until("become ready", func() bool {
		_, err := p.ask("/readyz")
		return err == nil
	})
}

func (p *process) ask(endpoint string) ([]byte, error) {
	response, err := http.Get("http://" + p.said("admin") + endpoint)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s gives %s", endpoint, response.Status)
	}
	return io.ReadAll(response.Body)
}

var allowedHigh = regexp.MustCompile(`sluice_flows_total\{.*(label="high".*verdict="allowed"|verdict="redacted")\} [1-9]`)

// checkEnforced fails unless each sidecar on the path has counted high messages, or views of them.
func (p path) checkEnforced() error {
	for _, hop := range p.hops[p.lowHops:] {
		if hop.said("admin") == "" {
			continue
		}
		if metrics, err := hop.ask("/metrics"); err != nil || !allowedHigh.Match(metrics) {
			return errors.Join(err, fmt.Errorf("%s counted no high message", p.name))
		}
	}
	return nil
}

func makePaths(makers ...func() (path, error)) (paths []path, err error) {
	paths = make([]path, len(makers))
	for i := 0; i < len(makers) && err == nil; i++ {
		paths[i], err = makers[i]()
	}
	return paths, err
}
