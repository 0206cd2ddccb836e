package streams

import (
	"cmp"
	"slices"
	"strings"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/route"
)

func filtersOf(config *server.ConsumerConfig) []string {
	if config.FilterSubject == "" {
		return config.FilterSubjects
	}
	return append(slices.Clone(config.FilterSubjects), config.FilterSubject)
}

// readConsumer adds the checks for reading the planner's consumer, whoever made it.
func (p *planner) readConsumer() error {
	found, err := p.consumerConfig()
	if err != nil {
		return err
	}
	if p.requireSettings(found); p.Pull != nil {
		p.Pull.most = found.MaxRequestMaxBytes
	}
	return p.read(filtersOf(found)...)
}

// requireSettings adds a check for a private consumer. Using one reveals its settings, so it needs clearance.
func (p *planner) requireSettings(config *server.ConsumerConfig) {
	if label := privacyOf(config.Description, p.System.Lattice); !label.IsLowest() {
		p.Checks = append(p.Checks, AccessCheck{Subject: p.consumerInfoSubject(), Label: label})
		p.Learns = p.Learns.Join(label)
	}
}

func changeConsumer[T any](p *planner, _ *T) error {
	err := p.readConsumer()
	p.Ceiling = noData
	return err
}

// pauseConsumer checks a pause like any other change. A public consumer's info shows when the pause ends, so
// a raised service discloses that time.
func (p *planner) pauseConsumer(request *server.JSApiConsumerPauseRequest) error {
	if err := changeConsumer(p, request); err != nil || p.Label.FlowsTo(p.Learns) || request.PauseUntil.IsZero() {
		return err
	}
	p.requireListed(p.stream + "." + p.consumer)
	return disclose(p, &server.ConsumerConfig{}, &server.ConsumerConfig{PauseUntil: &request.PauseUntil}, nil)
}

func (p *planner) createConsumer(request *server.CreateConsumerRequest) error {
	config := &request.Config
	if request.Stream != p.stream {
		return errMismatch
	}
	if err := p.fitConsumerToOlder(config); err != nil {
		return err
	}
	all, err := p.storedPatterns()
	if err == nil {
		err = p.requireRead(all, filtersOf(config)...)
	}
	if err != nil {
		return err
	}
	// Creating a consumer under a name that is taken changes that one.
	p.consumer = cmp.Or(config.Durable, p.consumer, config.Name)
	old := predecessor[server.ConsumerConfig]{info: p.consumerInfoSubject()}
	existing, err := p.consumerIfAny()
	if err == nil {
		old.config, old.exists, old.mustMatch = *existing, true, request.Action == server.ActionCreate
		p.requireSettings(existing)
		err = p.requireRead(all, filtersOf(existing)...)
	}
	if err != nil && !IsMissing(err) {
		return err
	}
	p.Ceiling = noData
	if err := p.routeDeliveries(config, &old.config, all); err != nil {
		return err
	}
	return p.labelConsumer(config, &old)
}

// labelConsumer stores the labels of config in its description (see [tag]), and notes what the request makes
// public.
//
// Clients make consumers with random names all the time, for KV watches and ordered reads. If the service is
// raised, such a consumer is private: lower services cannot see it at all, so it discloses nothing.
func (p *planner) labelConsumer(config *server.ConsumerConfig, old *predecessor[server.ConsumerConfig]) error {
	lattice, name := p.System.Lattice, p.stream+"."+p.consumer
	old.tag, old.config.Description = cutTag(old.config.Description, lattice)
	old.config.Metadata, config.Metadata = usersMetadata(old.config.Metadata), usersMetadata(config.Metadata)
	for _, filter := range filtersOf(config) {
		p.gate.written.add(filter)
	}
	p.Label = p.Label.Join(p.Learns)
	isPublic := old.exists && p.Learns.IsLowest()
	isHeard := config.DeliverSubject != "" && !strings.HasPrefix(config.DeliverSubject, subject.PrivatePrefix)
	isShared := config.Durable != "" && p.Service.Streams.Allows(name)
	if !isPublic && !isHeard && !isShared {
		config.Description = tag{wholeConsumer: p.Label}.before(config.Description, lattice)
		return nil
	}
	next := labelParts(p, consumerParts, config, old)
	config.Description = next.before(config.Description, lattice)

	var before server.ConsumerConfig
	if isPublic {
		before = p.asLowerServicesSee(old.config)
	}
	after := p.asLowerServicesSee(*config)
	err := disclose(p, &before, &after, consumerParts)
	if p.Discloses != nil {
		p.requireListed(name)
	}
	return err
}

// asLowerServicesSee returns config as a service below this one would be shown it: each filter that such a
// service may not see is replaced by the pattern in sluice.yaml that it falls under.
func (p *planner) asLowerServicesSee(config server.ConsumerConfig) server.ConsumerConfig {
	config.Name, config.Durable = p.consumer, ""
	config.FilterSubject, config.FilterSubjects = "", slices.Clone(filtersOf(&config))
	for i, filter := range config.FilterSubjects {
		if pattern, label := filterDetail(filter, p.System); p.Label.FlowsTo(label) {
			config.FilterSubjects[i] = pattern
		}
	}
	return config
}

// routeDeliveries moves a push consumer's deliver subject under _SLUICE.D, where no other service can listen.
// It leaves the subject alone if the existing consumer already has it, or if a mirror or source is to listen
// there.
func (p *planner) routeDeliveries(config, existing *server.ConsumerConfig, all []storedPattern) error {
	to, filters := config.DeliverSubject, filtersOf(config)
	private := route.DeliveryPrefix(p.gate.service) + to
	push, isPrivate := pushOf(p.Prefix, p.stream, p.consumer, existing)
	switch {
	case to == "":
	case isPrivate && to == push.Subject:
		config.DeliverSubject = existing.DeliverSubject // keep the private subject, as the service that made the consumer may be listening
	case to != existing.DeliverSubject && subject.IsReserved(to):
		return errReservedTarget
	case to != existing.DeliverSubject && private != existing.DeliverSubject && p.feedsStream(config, all):
		return p.requireDeliver(all, filters, to)
	case to != existing.DeliverSubject:
		config.DeliverSubject = private
	case strings.HasPrefix(to, subject.PrivatePrefix):
	case !slices.Equal(filters, filtersOf(existing)) || config.HeadersOnly != existing.HeadersOnly:
		return p.requireDeliver(all, filters, to)
	}
	return nil
}

// feedsStream reports whether a mirror or source could use the consumer. Such a stream subscribes to the
// deliver subject as it was given, so that subject must be allowed to carry the data. If it is not,
// checkSource refuses the stream.
func (p *planner) feedsStream(config *server.ConsumerConfig, all []storedPattern) bool {
	var ceiling labels.Label
	for _, h := range deliverable(all, filtersOf(config)) {
		ceiling = ceiling.Join(p.System.Reach(h.pattern).Ceiling).Join(h.carried)
	}
	return config.AckPolicy == server.AckFlowControl && ceiling.FlowsTo(p.System.Floor(config.DeliverSubject).Ceiling)
}

// requireDeliver adds the checks for a consumer that delivers on an ordinary subject. Anyone may listen
// there, so this counts as moving the data to that subject.
func (p *planner) requireDeliver(all []storedPattern, filters []string, to string) error {
	return p.requirePublish(deliverable(all, filters), destination{pattern: to})
}

// deliverable returns everything that a consumer with these filters may ever deliver. That is more than the
// stream holds today, since the stream can be given other subjects later.
func deliverable(all []storedPattern, filters []string) (admitted []storedPattern) {
	if len(filters) == 0 {
		filters = []string{">"}
	}
	for _, filter := range filters {
		admitted = append(admitted, narrow(append(slices.Clip(all), anything), filter)...)
	}
	return admitted
}
