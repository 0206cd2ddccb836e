package streams

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/subject"
)

func (p *planner) streamInfo(request *server.JSApiStreamInfoRequest) error {
	if request.SubjectsFilter == "" {
		return nil
	}
	p.Response = SubjectCounts
	return p.read(request.SubjectsFilter)
}

// read adds the needs of reading the planner's stream.
func (p *planner) read(filters ...string) error {
	all, err := p.holdings()
	if err != nil {
		return err
	}
	return p.needToRead(all, filters...)
}

func (p *planner) getLast() error {
	if len(bytes.TrimSpace(p.Request.Body)) == 0 {
		return p.read(p.tail)
	}
	return decoded(func(p *planner, request *server.JSApiMsgGetRequest) error {
		// The server takes only no_hdr here. Should it come to take more, that is covered too.
		*request = server.JSApiMsgGetRequest{NoHeaders: request.NoHeaders}
		p.keepHeaders(request)
		return p.read(p.tail)
	})(p)
}

func (p *planner) get(request *server.JSApiMsgGetRequest) error {
	p.keepHeaders(request)
	filters := slices.Clone(request.MultiLastFor)
	for _, filter := range []string{request.LastFor, request.NextFor} {
		if filter != "" {
			filters = append(filters, filter)
		}
	}
	if request.Seq > 0 && request.NextFor == "" && len(request.MultiLastFor) == 0 {
		filters = nil // any message may have that number
	}
	return p.read(filters...)
}

// keepHeaders takes no_hdr out of a get, which would return the body without its stamp.
func (p *planner) keepHeaders(request *server.JSApiMsgGetRequest) {
	switch {
	case !request.NoHeaders:
	case p.Response == Direct:
		p.Response = BareDirect
	default:
		p.Response = BareMessage
	}
	request.NoHeaders = false
}

func changeStream[T any](p *planner, _ *T) error {
	all, err := p.holdings()
	if err != nil {
		return err
	}
	return p.needAll(all)
}

func (p *planner) createStream(request *server.StreamConfigRequest) error {
	existing, err := p.streamConfig(p.Prefix, p.stream)
	if err != nil && !IsMissing(err) {
		return err
	}
	// The server refuses to create a stream again with another configuration.
	if p.repeats(&request.StreamConfig, existing) {
		return nil
	}
	return p.checkConfig(&request.StreamConfig)
}

func (p *planner) updateStream(request *server.StreamConfigRequest) error {
	existing, err := p.streamConfig(p.Prefix, p.stream)
	if err != nil || p.repeats(&request.StreamConfig, existing) {
		return err
	}
	if err := changeStream(p, request); err != nil {
		return err
	}
	return p.checkConfig(&request.StreamConfig)
}

// repeats takes a raised service's free text out of wanted, and reports whether
// it then asks for what exists.
func (p *planner) repeats(wanted, existing *server.StreamConfig) bool {
	if p.Raised {
		wanted.Description, wanted.Metadata = "", nil
		if existing != nil {
			wanted.Description, wanted.Metadata = existing.Description, usersMetadata(existing.Metadata)
		}
	}
	if existing == nil {
		return false
	}
	a, errA := json.Marshal(withDefaults(*wanted, existing))
	b, errB := json.Marshal(withDefaults(*existing, existing))
	return errA == nil && errB == nil && bytes.Equal(a, b)
}

// withDefaults fills in what the server would.
func withDefaults(config server.StreamConfig, existing *server.StreamConfig) server.StreamConfig {
	const unlimited = -1
	config.Name = cmp.Or(config.Name, existing.Name)
	config.Subjects, config.Metadata = subjectsOf(&config), usersMetadata(config.Metadata)
	config.MaxConsumers, config.MaxMsgSize = cmp.Or(config.MaxConsumers, unlimited), cmp.Or(config.MaxMsgSize, unlimited)
	config.MaxMsgs, config.MaxBytes = cmp.Or(config.MaxMsgs, unlimited), cmp.Or(config.MaxBytes, unlimited)
	config.MaxMsgsPer, config.Replicas = cmp.Or(config.MaxMsgsPer, unlimited), cmp.Or(config.Replicas, 1)
	if config.Duplicates == 0 && len(sourcesOf(&config)) == 0 {
		config.Duplicates = min(server.StreamDefaultDuplicatesWindow, cmp.Or(config.MaxAge, server.StreamDefaultDuplicatesWindow))
	}
	return config
}

// usersMetadata returns metadata without the keys that the server adds.
func usersMetadata(metadata map[string]string) map[string]string {
	own := maps.Clone(metadata)
	maps.DeleteFunc(own, func(key, _ string) bool { return strings.HasPrefix(key, "_nats.") })
	return own
}

// checkConfig adds the needs of every way in which a stream would take in or put out data.
func (p *planner) checkConfig(config *server.StreamConfig) error {
	config.Name = cmp.Or(config.Name, p.stream)
	if config.Name == futuresStream {
		return errFutures
	}
	if slices.ContainsFunc(subjectsOf(config), p.touchesReserved) {
		return errReservedTarget
	}
	for _, source := range sourcesOf(config) {
		if err := p.checkSource(source); err != nil {
			return err
		}
	}
	all, err := tracer{planner: p, proposed: true}.stored(p.Prefix, config)
	if err != nil || config.RePublish == nil {
		return err
	}
	// With neither end given, the server republishes everything under its own subject.
	return p.needToPublish(all, server.SubjectTransformConfig{Source: config.RePublish.Source, Destination: config.RePublish.Destination})
}

func (p *planner) checkSource(source *server.StreamSource) error {
	var through []string
	if external := source.External; external != nil {
		if external.ApiPrefix != "" && !p.isAPIPrefix(external.ApiPrefix) {
			return &Refusal{"a mirror or source names an API prefix that Sluice does not know: list it under api_prefixes in sluice.yaml"}
		}
		if external.DeliverPrefix != "" {
			through = append(through, external.DeliverPrefix+".>")
		}
	}
	if source.Consumer != nil && source.Consumer.DeliverSubject != "" {
		through = append(through, source.Consumer.DeliverSubject)
	}
	origin, err := tracer{planner: p}.origin(p.Prefix, source)
	if err != nil {
		return err
	}
	// The copy travels over these subjects, where anyone may listen.
	for _, pattern := range through {
		if subject.Check(pattern) != nil || p.touchesReserved(pattern) {
			return errReservedTarget
		}
		for _, h := range narrow(append(origin, anything), source.FilterSubject) {
			for _, piece := range p.parts(h) {
				p.needToMove(piece, pattern, false)
			}
		}
	}
	return p.needAll(origin)
}
