package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"github.com/sluice/sluice/sidecar"
)

// The exit codes that shells use for a command that cannot be started, and for one that a signal ended (plus
// the signal's number).
const (
	exitCannotStart = 127
	exitBySignal    = 128
)

// runService runs the wrapped service once the bus is there, and ends as it does.
func runService(command []string, wrapper *sidecar.Sidecar, signals <-chan os.Signal) error {
	waiting, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	ready := awaitReady(waiting, wrapper)
	if stop(); !ready {
		return errors.New("stopped while waiting for the bus")
	}
	service := exec.Command(command[0], command[1:]...)
	service.Stdin, service.Stdout, service.Stderr = os.Stdin, os.Stdout, os.Stderr
	// Hide the SLUICE_* variables from the service, as they may hold the credentials for the bus.
	service.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(strings.ToUpper(entry), environmentPrefix) })
	service.Env = append(service.Env, "NATS_URL="+wrapper.URL())
	// Linux sends Pdeathsig when the thread that started the service ends, so keep that thread alive.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := startConfined(service, confine); err != nil {
		return &exitError{exitCannotStart, err}
	}
	ended := make(chan error)
	go func() { ended <- service.Wait() }()
	for {
		select {
		case received := <-signals:
			_ = service.Process.Signal(received) // it may have just ended, or on Windows got it from the console
		case err := <-ended:
			exit, failed := errors.AsType[*exec.ExitError](err)
			if !failed {
				return err
			}
			if status, ok := exit.Sys().(syscall.WaitStatus); ok && status.Signaled() {
				return &exitError{code: exitBySignal + int(status.Signal())}
			}
			return &exitError{code: exit.ExitCode()}
		}
	}
}

// startConfined starts the service only once confine has kept it away from the sidecar's credentials.
func startConfined(service *exec.Cmd, confine func(*exec.Cmd) error) error {
	if err := confine(service); err != nil {
		return fmt.Errorf("cannot hide the sidecar's memory from the service, which was not started: %w", err)
	}
	if err := service.Start(); err != nil {
		return fmt.Errorf("cannot start the service: %w", err)
	}
	return nil
}
