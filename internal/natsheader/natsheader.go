// Package natsheader is the table of the headers that a NATS server acts on or writes,
// with what each part of Sluice does about them.
package natsheader

import (
	"iter"
	"maps"
)

// Effect is what a header makes the server do besides storing and delivering its message.
type Effect uint8

// The effects. Unknown is that of a header without a row.
const (
	Unknown Effect = iota
	None
	Traces
	Counts
	RollsUp
	NamesSchedule
	CancelsSchedule
	SetsScheduleTarget
	SetsScheduleSource
)

// Row says how Sluice treats a header. The zero Row is that of an ordinary header.
type Row struct {
	// Effect is checked before a service's message is sent.
	Effect Effect
	// InView is set if every view keeps the header's first line, which is the one that the server reads.
	InView bool
	// Clear is set if the header is never encrypted. This column is part of the stored format: the encrypted
	// headers have a placeholder for each such line, so every release must agree on which they are.
	Clear bool
	// FromServer is set if the server adds the header to say where a message comes from. Clients need it on a
	// view as much as on the whole message.
	FromServer bool
}

// KVOperation makes a message the marker of a deleted or purged key.
const KVOperation = "KV-Operation"

// kvOperations has the rows of KVOperation, by its value. The server acts on a purge
// alone. Only clients read a delete, and they get it decrypted.
var kvOperations = map[string]Row{"PURGE": steers, "DEL": {Effect: None, InView: true}}

var (
	// steers is the row of a header that decides how the message is stored, so the server has to see it.
	steers = Row{Effect: None, InView: true, Clear: true}
	// describes is the row of a header that only informs clients. A service that passes a message on may
	// leave it in.
	describes = Row{Effect: None}
	// locates is like describes, for a header that the server adds on delivery.
	locates = Row{Effect: None, FromServer: true}
)

var table = map[string]Row{
	"Nats-Rollup":          {Effect: RollsUp, InView: true, Clear: true},
	"Nats-Schedule-Rollup": {Effect: RollsUp, InView: true, Clear: true},
	"Nats-Scheduler":       {Effect: NamesSchedule, InView: true, Clear: true},
	"Nats-Schedule-Next":   {Effect: CancelsSchedule, InView: true, Clear: true},
	"Nats-Schedule-Target": {Effect: SetsScheduleTarget, InView: true, Clear: true},
	"Nats-Schedule-Source": {Effect: SetsScheduleSource, InView: true, Clear: true},
	// A counter's increment is the message's data, so no view has it.
	"Nats-Incr": {Effect: Counts, Clear: true},
	// The server replaces this, so that no client can claim to be another.
	"Nats-Request-Info": {Effect: None, Clear: true, FromServer: true},
	"Nats-Trace-Dest":   {Effect: Traces},

	"Nats-Msg-Id": steers, "Nats-TTL": steers, "Nats-Required-Api-Level": steers,
	"Nats-Expected-Stream": steers, "Nats-Expected-Last-Sequence": steers, "Nats-Expected-Last-Msg-Id": steers,
	"Nats-Expected-Last-Subject-Sequence": steers, "Nats-Expected-Last-Subject-Sequence-Subject": steers,
	"Nats-Batch-Id": steers, "Nats-Batch-Sequence": steers, "Nats-Batch-Commit": steers,
	"Nats-Schedule": steers, "Nats-Schedule-TTL": steers, "Nats-Schedule-Time-Zone": steers,

	"Nats-Service-Error": describes, "Nats-Service-Error-Code": describes, "Nats-Trace-Hop": describes, "Nats-Trace-Only": describes,
	"Nats-Stream": locates, "Nats-Subject": locates, "Nats-Sequence": locates, "Nats-Time-Stamp": locates,
	"Nats-Last-Sequence": locates, "Nats-UpTo-Sequence": locates, "Nats-Num-Pending": locates, "Nats-Msg-Size": locates,
	"Nats-Marker-Reason": describes, "Nats-Stream-Source": locates, "Nats-Response-Type": describes, "Nats-Pin-Id": locates,
	"Nats-Last-Consumer": describes, "Nats-Last-Stream": describes, "Nats-Consumer-Stalled": describes,
	"Nats-Pending-Messages": describes, "Nats-Pending-Bytes": describes,
}

// Find returns the row of a header, given its value without the space around it.
// The server matches names exactly, and so does this.
func Find(name, value []byte) Row {
	if string(name) == KVOperation {
		return kvOperations[string(value)]
	}
	return table[string(name)]
}

// Names yields each header under "Nats-" that has a row.
func Names() iter.Seq[string] { return maps.Keys(table) }
