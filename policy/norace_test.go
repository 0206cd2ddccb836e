//go:build !race

package policy

const poolsKeep = true
