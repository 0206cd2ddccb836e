package main

import (
	"testing"

	"github.com/sluice/sluice/internal/config"
)

func TestOnlyASidecarThatSealsOrOpensGetsARoomyHeap(t *testing.T) {
	system, err := config.Parse("sluice.yaml", []byte("secrets: {address: {label: high}}\nservices: {users: {clearance: high}, orders: {clearance: low}}"))
	if err != nil {
		t.Fatal(err)
	}
	for service, want := range map[string]int{"users": sealingGarbagePercent, "orders": plainGarbagePercent, "removed": plainGarbagePercent} {
		if got := sidecarGarbagePercent(system, service); got != want {
			t.Errorf("%s: got %d, want %d", service, got, want)
		}
	}
}
