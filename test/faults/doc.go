// Package faults runs numbered traffic through sidecars and a three-node cluster, all
// separate processes, and breaks one thing after another: in clear, and with encryption.
// It needs Linux. docs/contributing/faults.md says what it checks and how to run it for longer.
package faults
