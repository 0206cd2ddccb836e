package main

import (
	"errors"
	"os/exec"
	"testing"
)

func TestAServiceThatCannotBeConfinedIsNotStarted(t *testing.T) {
	refusal := errors.New("the kernel refuses")
	service := exec.Command("sluice", "version")
	if err := startConfined(service, func(*exec.Cmd) error { return refusal }); !errors.Is(err, refusal) || service.Process != nil {
		t.Fatalf("got %v, and the process %v", err, service.Process)
	}
	must(t, startConfined(service, func(*exec.Cmd) error { return nil }))
	must(t, service.Wait())
}
