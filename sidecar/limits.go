package sidecar

import (
	"cmp"
	"time"
)

// Limits bounds what a service can make its sidecar hold. Zero means the default.
type Limits struct {
	// Connections and Subscriptions are counted over the whole sidecar.
	Connections, Subscriptions int
	// WaitingGets bounds the gets that wait for a future.
	WaitingGets int
	// WriteTimeout is how long a peer may leave a write unread before it is cut off.
	WriteTimeout time.Duration
	// PingInterval is how often a quiet bus is pinged. Two intervals of silence after that end the connection.
	PingInterval time.Duration
}

// DefaultLimits returns the limits that a zero stands for.
func DefaultLimits() Limits {
	return Limits{
		Connections: 4096, Subscriptions: 100_000, WaitingGets: 100_000,
		WriteTimeout: 10 * time.Second, PingInterval: 5 * time.Second,
	}
}

func (l Limits) withDefaults() Limits {
	defaults := DefaultLimits()
	return Limits{
		Connections:   cmp.Or(l.Connections, defaults.Connections),
		Subscriptions: cmp.Or(l.Subscriptions, defaults.Subscriptions),
		WaitingGets:   cmp.Or(l.WaitingGets, defaults.WaitingGets),
		WriteTimeout:  cmp.Or(l.WriteTimeout, defaults.WriteTimeout),
		PingInterval:  cmp.Or(l.PingInterval, defaults.PingInterval),
	}
}
