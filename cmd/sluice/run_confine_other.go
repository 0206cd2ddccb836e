//go:build !linux

package main

import "os/exec"

// confine does nothing: only Linux has the means.
func confine(*exec.Cmd) error { return nil }
