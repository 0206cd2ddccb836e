package main

import (
	"bytes"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
)

const (
	street = "12 St James Square"

	sealedSystem = `
secrets:
  address: {label: high}
services:
  sender:   %s
  receiver: {clearance: %s}
subjects:
  %s: {view: low, sealed: {address.street: address}}
  bench.>: {max: high}
`
	highSender = "{clearance: high, holds: high, releases: {subject: bench.>, fields: [id, name, address.city, roles]}}"
)

// userRecord returns 512 bytes of JSON about one user, with the given street.
func userRecord(street string) []byte {
	return fmt.Appendf(nil, `%-510s"}`, `{"id":1234567,"name":"Ada Lovelace","email":"ada@example.com","plan":"pro","active":true,`+
		`"address":{"street":"`+street+`","city":"London","zip":"SW1Y 4JH"},"roles":["admin","editor"],`+
		`"card":"4111 1111 1111 1111","created":"2026-01-02T03:04:05Z","notes":"`)
}

// sealed measures sealing a field that a high sender sends to a low receiver, and opening one that a low sender passes
// to a high receiver. On the last path the receiver holds a key, but the traffic is on a subject that seals nothing.
func sealed(r *rig) error {
	inClear, carried := floodOf(512), floodOf(512)
	inClear.payload = userRecord(street)
	const opened = "one field opened"
	// The receiver has labelling: declared, so that it can still answer the low sender's request before each flood,
	// although opening the field raises its mark.
	opening := func() (path, error) {
		dir, err := r.configure(fmt.Sprintf(sealedSystem, "{clearance: low}", "high, labelling: declared", "bench.data.>"), "")
		if err != nil {
			return path{}, err
		}
		seal := exec.Command(r.sluice, "seal", "--secret", "address", "--keyring", filepath.Join("keys", "receiver.keys"))
		seal.Dir, seal.Stdin = dir, strings.NewReader(street+"\n")
		text, err := seal.Output()
		if err != nil {
			return path{}, fmt.Errorf("sluice seal: %w", err)
		}
		carried.payload = userRecord(string(bytes.TrimSpace(text)))
		p, err := pair(opened, func(service string) (*process, error) { return r.sidecar(dir, service) })
		p.lowHops = 1
		return p, err
	}
	t := r.newTable(r.relays, r.sidecars("no secret", "", ""),
		r.sidecarsOf("one field sealed", fmt.Sprintf(sealedSystem, highSender, "low", "bench.data.>"), ""), opening,
		r.sidecarsOf("sealed elsewhere", fmt.Sprintf(sealedSystem, "{clearance: high, holds: high}", "high", "bench.other"), ""))
	t.throughput("512 B", func(p path) *flood {
		if p.name == opened {
			return carried
		}
		return inClear
	})
	t.memory()
	return t.print()
}
