package main

import (
	"os/exec"
	"regexp"

	"github.com/sluice/sluice/internal/testbed/subprocess"
)

// process is a server, relay or sidecar that has said where it listens.
type process struct {
	*subprocess.Process
	// announcement is its first line that has a url.
	announcement string
}

func startProcess(cmd *exec.Cmd) (*process, error) {
	// A server, leaf node or relay exits when this pipe closes, so none is left behind if the benchmark is killed.
	if _, err := cmd.StdinPipe(); err != nil {
		return nil, err
	}
	started, err := subprocess.Start(cmd)
	if err != nil {
		return nil, err
	}
	line, err := started.Await(`(.*\burl=\S.*)\n`)
	if err != nil {
		started.End(0)
		return nil, err
	}
	return &process{started, line[0]}, nil
}

// said returns the value of "key=value" in the announcement.
func (p *process) said(key string) string {
	if found := regexp.MustCompile(`\b` + key + `=(\S+)`).FindStringSubmatch(p.announcement); found != nil {
		return found[1]
	}
	return ""
}

// megabytes returns one of the kernel's figures for the process's memory.
func (p *process) megabytes(field string) (float64, error) {
	bytes, err := p.Memory(field)
	return float64(bytes) / 1e6, err
}
