package streams

import (
	"cmp"
	"slices"
	"strings"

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
		return errMismatch
	}
	if err := p.ignoreFilterListOnOlder(config); err != nil {
		return err
	}
	all, err := p.holdings()
	if err == nil {
		err = p.needToRead(all, filtersOf(config)...)
	}
	if err != nil {
		return err
	}
	// Creating a consumer under a name that is taken changes that one.
	existing := &server.ConsumerConfig{}
	if p.consumer = cmp.Or(config.Durable, p.consumer, config.Name); isName(p.consumer) {
		found, err := p.consumerConfig()
		if err == nil {
			existing, err = found, p.needToRead(all, filtersOf(found)...)
		}
		if err != nil && !IsMissing(err) {
			return err
		}
	}
	p.Ceiling = noData
	if p.Raised {
		config.Description, config.Metadata = existing.Description, usersMetadata(existing.Metadata)
	}
	return p.routeDeliveries(config, existing, all)
}

// routeDeliveries makes a push consumer's subject private, unless somebody else chose it.
func (p *planner) routeDeliveries(config, existing *server.ConsumerConfig, all []holding) error {
	to, filters := config.DeliverSubject, filtersOf(config)
	switch {
	case to == "":
	case to != existing.DeliverSubject && subject.IsReserved(to):
		return errReservedTarget
	case to != existing.DeliverSubject:
		config.DeliverSubject = route.DeliveryPrefix(p.gate.service) + to
	case strings.HasPrefix(to, subject.PrivatePrefix):
	case !slices.Equal(filters, filtersOf(existing)) || config.HeadersOnly != existing.HeadersOnly:
		// Anyone may listen on an operator's subject, so sending it other data is a move.
		if len(filters) == 0 {
			filters = []string{">"}
		}
		for _, filter := range filters {
			if err := p.needToPublish(narrow(append(all, anything), filter), func(string) string { return to }); err != nil {
				return err
			}
		}
	}
	return nil
}
