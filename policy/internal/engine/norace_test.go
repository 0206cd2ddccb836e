//go:build !race

package engine

const poolsKeep = true
