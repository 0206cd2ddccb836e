package streams

import (
	"bytes"
	"encoding/json"
	"strconv"
	"time"

	"github.com/nats-io/nats-server/v2/server"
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
}

// Batch returns the pull's limit in messages.
func (b *BytePull) Batch() int { return b.request.Batch }

// MaxBytes returns the pull's limit in bytes.
func (b *BytePull) MaxBytes() int { return b.request.MaxBytes }

// Part returns the body of a pull with other limits that expires when b does, or nil if
// b has expired or the consumer would refuse it.
func (b *BytePull) Part(batch, maxBytes int) []byte {
	if b.most > 0 && maxBytes > b.most {
		return nil
	}
	part := b.request
	part.Batch, part.MaxBytes = batch, maxBytes
	if part.Expires != 0 {
		if part.Expires -= time.Since(b.made); part.Expires <= 0 {
			return nil
		}
		part.Heartbeat = min(part.Heartbeat, part.Expires/2) // the most that the server takes
	}
	body, _ := json.Marshal(&part) // plain fields cannot fail
	return body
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
	p.Ceiling = noData // deliveries are judged one by one
	return err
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
