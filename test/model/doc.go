// Package model ties Sluice to its paper. Random systems must behave through real
// sidecars as a small model of the rules says, and that model shares no code with
// Sluice, not even the lattice. docs/contributing/paper.md describes the tests.
//
//	go test ./test/model -seed 7 -systems 1000
package model
