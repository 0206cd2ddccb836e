package subprocess

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"time"
)

// CPUTime adds up Linux's count for each thread, which is far finer than the process's ticks.
func (p *Process) CPUTime() (time.Duration, error) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.command.Process.Pid)) // the pattern is valid
	if len(threads) == 0 {
		return 0, fmt.Errorf("%s has no schedstat in /proc", p)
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

// Memory returns one of Linux's figures in bytes, such as VmRSS, or VmHWM for its peak.
func (p *Process) Memory(field string) (int64, error) {
	kibibytes, err := numberIn(fmt.Sprintf("/proc/%d/status", p.command.Process.Pid), field+`:\s+(\d+)`)
	return kibibytes << 10, err
}

func numberIn(file, pattern string) (int64, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return 0, err
	}
	found := regexp.MustCompile(pattern).FindSubmatch(text)
	if found == nil {
		return 0, fmt.Errorf("%s has no %s", file, pattern)
	}
	return strconv.ParseInt(string(found[1]), 10, 64)
}
