package main

import (
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// confine makes the service end with its sidecar, whose next start clears the
// mark, and keeps it out of the sidecar's memory and environment in /proc.
func confine(service *exec.Cmd) error {
	service.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0)
}
