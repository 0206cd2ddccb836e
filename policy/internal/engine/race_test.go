//go:build race

package engine

// poolsKeep is false under the race detector, where a sync.Pool drops items on purpose and so causes allocations.
const poolsKeep = false
