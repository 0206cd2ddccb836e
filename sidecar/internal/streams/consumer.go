package streams

import (
	"bytes"
	"cmp"
	"encoding/json"
	"slices"
	"strconv"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/route"
)

func filtersOf(config *server.ConsumerConfig) []string {
	if config.FilterSubject == "" {
		return config.FilterSubjects
	}
	return append(slices.Clone(config.FilterSubjects), config.FilterSubject)
}

// readConsumer adds the needs of reading the planner's consumer, whoever made it.
func (p *planner) readConsumer() error {
	config, err := p.consumerConfig()
	if err != nil {
		return err
	}
	return p.read(filtersOf(config)...)
}

func changeConsumer[T any](p *planner, _ *T) error {
	err := p.readConsumer()
	p.Ceiling = noData
	return err
}

func (p *planner) createConsumer(request *server.CreateConsumerRequest) error {
	config := &request.Config
	if request.Stream != p.stream {
		const errCodeMismatch = 10056
		return &APIError{statusBadRequest, errCodeMismatch, "stream name in subject does not match request"}
	}
	if err := p.read(filtersOf(config)...); err != nil {
		return err
	}
	// Creating a consumer under a name that is taken changes that one.
	var existing server.ConsumerConfig
	if p.consumer = cmp.Or(config.Durable, p.consumer, config.Name); subject.Check(p.consumer) == nil {
		found, err := p.consumerConfig()
		if err == nil {
			existing = *found
			if !slices.Equal(filtersOf(found), filtersOf(config)) {
				err = p.read(filtersOf(found)...)
			}
		}
		if err != nil && !IsMissing(err) {
			return err
		}
	}
	p.Ceiling = noData
	if p.Raised {
		config.Description, config.Metadata = existing.Description, usersMetadata(existing.Metadata)
	}
	// A deliver subject that an operator chose stays as it is.
	if to := config.DeliverSubject; to != "" && to != existing.DeliverSubject {
		if subject.IsReserved(to) {
			return errReservedTarget
		}
		config.DeliverSubject = route.DeliveryPrefix(p.gate.service) + to
	}
	return nil
}

func (p *planner) pull() error {
	if err := p.decodePull(p.Request.Body); err != nil {
		return err
	}
	err := p.readConsumer()
	p.Ceiling = noData // deliveries are judged one by one
	return err
}

// decodePull reads a pull as the server does, which here ignores unknown fields.
func (p *planner) decodePull(body []byte) (err error) {
	if body = bytes.TrimSpace(body); len(body) == 0 || body[0] != '{' {
		if batch, err := strconv.Atoi(string(body)); err == nil {
			p.Order.Body = strconv.AppendInt(nil, int64(batch), 10)
		}
		return nil
	}
	var request server.JSApiConsumerGetNextRequest
	if json.Unmarshal(body, &request) != nil {
		return &APIError{statusBadRequest, errCodeInvalidJSON, "Bad Request"}
	}
	p.MaxBytes = max(request.MaxBytes, 0)
	p.Order.Body, err = json.Marshal(&request)
	return err
}
