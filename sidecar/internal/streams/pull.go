package streams

import (
	"bytes"
	"cmp"
	"encoding/json"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
)

// BytePull is a pull with a limit in bytes.
type BytePull struct {
	request server.JSApiConsumerGetNextRequest
	made    time.Time
	// most is the consumer's own limit on a pull, or 0.
	most int
	// Divisible is set if several smaller pulls can stand in for it. That is not
	// so for one that comes with an ack, or competes in a priority group.
	Divisible bool
	// MayCarryViews is set if a message that it brings may be stored with views, and so be larger than what
	// the service gets.
	MayCarryViews bool
	// EncryptionOverhead is what encryption can add to such a message, if it has few headers.
	EncryptionOverhead int
}

// PullPart is a pull that [BytePull.Part] made, and so holds nothing but limits and what its whole held.
type PullPart struct{ body []byte }

// Body returns the request.
func (p *PullPart) Body() []byte { return p.body }

// Batch returns the pull's limit in messages.
func (b *BytePull) Batch() int { return b.request.Batch }

// MaxBytes returns the pull's limit in bytes.
func (b *BytePull) MaxBytes() int { return b.request.MaxBytes }

// Allowed returns maxBytes, or the consumer's own limit on a pull if that is less.
func (b *BytePull) Allowed(maxBytes int) int { return min(maxBytes, cmp.Or(b.most, maxBytes)) }

// Part returns a pull with other limits that ends when b would, or nil if
// b has expired or the consumer would refuse it.
func (b *BytePull) Part(batch, maxBytes int, hasDelivered bool) *PullPart {
	if maxBytes > b.Allowed(maxBytes) {
		return nil
	}
	part := b.request
	part.Batch, part.MaxBytes = batch, maxBytes
	if part.NoWait && hasDelivered {
		part.Expires, part.Heartbeat = 0, 0 // such a pull waits only for its first message
	}
	if part.Expires != 0 {
		if part.Expires -= time.Since(b.made); part.Expires <= 0 {
			return nil
		}
		part.Heartbeat = min(part.Heartbeat, part.Expires/2) // the most that the server takes
	}
	body, _ := json.Marshal(&part) // plain fields cannot fail
	return &PullPart{body}
}

func (p *planner) pull() error {
	if err := p.decodePull(p.Request.Body); err != nil {
		return err
	}
	if p.Pull != nil {
		p.Pull.Divisible = p.Pull.request.Group == ""
	}
	err := p.readConsumer()
	if isOutOfSight(err) {
		err = p.pullUnseen(err)
	}
	if p.Pull != nil {
		p.Pull.MayCarryViews = slices.ContainsFunc(p.Checks, func(check AccessCheck) bool { return p.mayCarryViews(check.Subject) })
	}
	p.Ceiling = noData // deliveries are judged one by one
	return err
}

// mayCarryViews reports whether, under sluice.yaml, any message on pattern may have views attached.
func (p *planner) mayCarryViews(pattern string) bool {
	reach := p.System.Reach(pattern)
	if reach.Ceiling.IsLowest() {
		return false
	}
	overlaps := func(other string) bool { _, ok := subject.Intersect(pattern, other); return ok }
	for _, service := range p.System.Services {
		if slices.ContainsFunc(service.Releases, func(release *config.Release) bool { return slices.ContainsFunc(release.Subjects, overlaps) }) {
			return true
		}
	}
	return slices.ContainsFunc(reach.Entries, func(entry *config.Subject) bool { return entry.HasView || len(entry.Sealed) > 0 })
}

// decodePull reads a pull as the server does, which here ignores unknown fields.
func (p *planner) decodePull(body []byte) (err error) {
	if body = bytes.TrimSpace(body); len(body) == 0 || body[0] != '{' {
		if batch, err := strconv.Atoi(string(body)); err == nil {
			p.RequestPlan.Body = strconv.AppendInt(nil, int64(batch), 10)
		}
		return nil
	}
	var request server.JSApiConsumerGetNextRequest
	if json.Unmarshal(body, &request) != nil {
		return &APIError{statusBadRequest, errCodeInvalidJSON, "Bad Request"}
	}
	if request.MaxBytes > 0 {
		p.Pull = &BytePull{request: request, made: time.Now()}
	}
	p.RequestPlan.Body, err = json.Marshal(&request)
	return err
}
