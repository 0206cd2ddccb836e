//go:build unix

package main

import (
	"os"
	"syscall"
)

// passedSignals are those that a wrapped service is given.
var passedSignals = []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGQUIT, syscall.SIGHUP, syscall.SIGUSR1, syscall.SIGUSR2}
