package main

import (
	"os"
	"runtime/debug"
	"slices"

	"github.com/sluice/sluice/internal/config"
)

// How far the heap may grow between two collections.
const (
	// Passing a message on allocates nothing, so a tight heap costs little.
	plainGarbagePercent = 50
	// The cipher's library allocates for each sealed value. With a tight heap, collecting that took a third of the CPU.
	sealingGarbagePercent = 400
	// Most of the heap of learn lasts to the end, so the default would double the peak for little gain in speed.
	learningGarbagePercent = 25
)

// setGarbagePercent does nothing if the operator has chosen with GOGC.
func setGarbagePercent(percent int) {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(percent)
	}
}

// sidecarGarbagePercent gives a roomy heap only to a sidecar that may seal or open values.
func sidecarGarbagePercent(system *config.System, name string) int {
	service := system.Service(name)
	if service != nil && slices.ContainsFunc(system.Secrets, func(secret *config.Secret) bool { return secret.Label.FlowsTo(service.Clearance) }) {
		return sealingGarbagePercent
	}
	return plainGarbagePercent
}
