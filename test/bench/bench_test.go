//go:build linux

package main

import (
	"os"
	"strings"
	"testing"
	"time"
)

func TestMain(m *testing.M) {
	if !playRole() {
		os.Exit(m.Run())
	}
}

// It checks that every suite runs and loses no message, and nothing about speed.
func TestEverySuiteRuns(t *testing.T) {
	var out strings.Builder
	if err := (bench{rounds: 1, turn: 5 * time.Millisecond, scale: 100, out: &out}).run(""); err != nil {
		t.Fatalf("%v\n%s", err, &out)
	}
	for _, row := range []string{"4 KiB", "encrypted", "99th percentile", "pull and ack", "to a low receiver", "one field opened", "with a trace header", "orders/s", "payload rule here", "a rule reads one field of it", "10000 subjects", "10 connections", "/readyz"} {
		if !strings.Contains(out.String(), row) {
			t.Errorf("no %q in\n%s", row, &out)
		}
	}
}
