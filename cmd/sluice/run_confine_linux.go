package main

import (
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// confine makes the service die with its sidecar, because the sidecar's next start resets the mark. It also
// keeps the service from reading the sidecar's memory and environment through /proc.
func confine(service *exec.Cmd) error {
	service.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0)
}
