package main

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"time"
)

// process is a server, relay or sidecar that has said where it listens.
type process struct {
	cmd *exec.Cmd
	// announcement is its first line that has a url.
	announcement string
}

func startProcess(cmd *exec.Cmd) (*process, error) {
	// A role ends when this pipe closes, as it does when the benchmark is killed.
	if _, err := cmd.StdinPipe(); err != nil {
		return nil, err
	}
	output, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	cmd.Stderr = cmd.Stdout
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p, printed := &process{cmd: cmd}, ""
	for lines := bufio.NewScanner(output); lines.Scan(); printed += lines.Text() + "\n" {
		if p.announcement = lines.Text(); p.said("url") != "" {
			go func() { _, _ = io.Copy(io.Discard, output) }() // ends with the process
			return p, nil
		}
	}
	return nil, fmt.Errorf("%s ended (%w):\n%s", cmd.Path, cmd.Wait(), printed)
}

// said returns the value of "key=value" in the announcement.
func (p *process) said(key string) string {
	if found := regexp.MustCompile(`\b` + key + `=(\S+)`).FindStringSubmatch(p.announcement); found != nil {
		return found[1]
	}
	return ""
}

func (p *process) stop() {
	_ = p.cmd.Process.Kill() // it may have ended
	_ = p.cmd.Wait()
}

// cpuTime adds up the scheduler's count for each thread, which is far finer than the process's ticks.
func (p *process) cpuTime() (time.Duration, error) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.cmd.Process.Pid)) // the pattern is valid
	if len(threads) == 0 {
		return 0, fmt.Errorf("process %d has no schedstat in /proc", p.cmd.Process.Pid)
	}
	var total time.Duration
	for _, thread := range threads {
		nanoseconds, err := numberIn(thread, `^(\d+)`)
		if err != nil {
			return 0, err
		}
		total += time.Duration(nanoseconds)
	}
	return total, nil
}

// megabytes returns one of the kernel's figures for the process's memory.
func (p *process) megabytes(field string) (float64, error) {
	kibibytes, err := numberIn(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid), field+`:\s+(\d+)`)
	return kibibytes * 1024 / 1e6, err
}

func numberIn(file, pattern string) (float64, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return 0, err
	}
	found := regexp.MustCompile(pattern).FindSubmatch(text)
	if found == nil {
		return 0, fmt.Errorf("%s has no %s", file, pattern)
	}
	return strconv.ParseFloat(string(found[1]), 64)
}
