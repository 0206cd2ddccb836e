package door

import (
	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Publication is a message that [ToBus] has let through. It is valid until the door's next call.
type Publication struct {
	message wire.Message
	// unseen is set if the subjects may be secret from the service, as when it knows a route only in concealed form.
	unseen bool
}

// Append appends the PUB operation.
func (p *Publication) Append(out []byte) []byte { return wire.AppendPub(out, &p.message) }

// Message returns a copy, for a connection that writes the protocol by itself.
func (p *Publication) Message() wire.Message { return p.message }

// IsUnseen reports whether the service must not hear the bus's refusal, which would quote the subjects.
func (p *Publication) IsUnseen() bool { return p.unseen }

// Delivery is a message that [ToService] has let through. It is valid until the door's next call.
type Delivery struct {
	message wire.Message
	// isError is set if the message reports an error in its header block alone.
	isError bool
}

// Append appends the MSG operation. A client without headers gets the payload alone.
func (d *Delivery) Append(out []byte, sid string, headers bool) []byte {
	return wire.AppendMsg(out, &d.message, sid, headers)
}

// Subject returns the subject that the service sees.
func (d *Delivery) Subject() []byte { return d.message.Subject }

// Content returns the header lines, without Sluice's own, and the payload.
func (d *Delivery) Content() (lines, payload []byte) { return d.message.Lines, d.message.Payload }

// NeedsHeaders reports whether a client without headers would take an error for an empty result.
func (d *Delivery) NeedsHeaders() bool { return d.isError }

// Bus is a connection to the bus. It is safe for concurrent use.
type Bus interface {
	// Send gathers a publication, and Flush writes all that was gathered.
	Send(*Publication)
	Flush()
	MaxPayload() int
}

// Subscription is where deliveries go. Take reports whether the client will get one.
type Subscription interface {
	Take(*Delivery) bool
}

// Reader is a subscription that a consumer delivers to.
type Reader interface {
	Subscription
	Pattern() string
	// LastPull returns the reply subject of its latest pull, or nil.
	LastPull() []byte
	// Revoke ends it with the error that a refused one gets.
	Revoke()
}

// Service is the subscriptions on all of the service's connections. Its Take
// finds those that a delivery's subject reaches.
type Service interface {
	Subscription
	Listens(subject []byte) bool
}

// Client is the connection that a PUB came on. It can be told only the fate of its own operations.
type Client interface {
	// Acknowledge sends +OK in verbose mode.
	Acknowledge()
	// RefusePublish sends the server's own permissions error.
	RefusePublish(subject []byte)
	// TakesHeaders and TakesNoResponders are what its CONNECT asked for.
	TakesHeaders() bool
	TakesNoResponders() bool
}

// Futures is the way to the futures store. It must store each value as it is given.
type Futures interface {
	// Keep stores a blocked reply, records the block, and calls done with the future's id, or "" if there is none in time.
	Keep(reply *Withheld, done func(id string))
	// Resolve gives a future its value.
	Resolve(ticket store.Ticket, value store.Value)
}
