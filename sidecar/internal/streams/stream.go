package streams

import (
	"bytes"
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

// read adds the checks for reading the planner's stream.
func (p *planner) read(filters ...string) error {
	all, err := p.storedPatterns()
	// A mirror answers direct gets for an origin that cannot be seen from here.
	if IsMissing(err) && len(filters) > 0 && (p.Response == Direct || p.Response == BareDirect) {
		err = nil
	}
	if err != nil {
		return err
	}
	return p.requireRead(all, filters...)
}

func (p *planner) getLast() error {
	if len(bytes.TrimSpace(p.Request.Body)) == 0 {
		return p.read(p.tail)
	}
	return decoded(func(p *planner, request *server.JSApiMsgGetRequest) error {
		// Today's servers accept only no_hdr in this body. Check any filters in it too, in case a later one
		// accepts them.
		p.keepHeaders(request)
		return p.read(append(filtersOfGet(request), p.tail)...)
	})(p)
}

func (p *planner) get(request *server.JSApiMsgGetRequest) error {
	p.keepHeaders(request)
	return p.read(filtersOfGet(request)...)
}

func filtersOfGet(request *server.JSApiMsgGetRequest) []string {
	filters := slices.Clone(request.MultiLastFor)
	for _, filter := range []string{request.LastFor, request.NextFor} {
		if filter != "" {
			filters = append(filters, filter)
		}
	}
	if request.Seq > 0 && request.NextFor == "" && len(request.MultiLastFor) == 0 {
		return nil // the message with that sequence number may be on any subject
	}
	return filters
}

// keepHeaders takes no_hdr out of a get, which would return the body without its stamp.
func (p *planner) keepHeaders(request *server.JSApiMsgGetRequest) {
	switch {
	case !request.NoHeaders, p.Response == Direct && len(request.MultiLastFor) > 0: // the server ignores no_hdr here
	case p.Response == Direct:
		p.Response = BareDirect
	default:
		p.Response = BareMessage
	}
	request.NoHeaders = false
}

func changeStream[T any](p *planner, _ *T) error {
	all, err := p.storedPatterns()
	if err != nil {
		return err
	}
	return p.requireAll(all)
}

// checkConfig adds the checks for every way in which a stream would take in or put out data.
func (p *planner) checkConfig(config *server.StreamConfig) error {
	for _, pattern := range subjectsOf(config) {
		if p.touchesReserved(pattern) {
			return errReservedTarget
		}
		if strings.HasPrefix(pattern, "_INBOX.") {
			return &Refusal{"a stream on inboxes would store the server's answers to operators, which have no label: choose other subjects"}
		}
		// No data is read yet, but a policy may still object to the subject. A stream that republishes or
		// transforms what arrives counts as a subscription of the service.
		moves := config.RePublish != nil || config.SubjectTransform != nil
		p.Checks = append(p.Checks, AccessCheck{Subject: pattern, Unlisted: moves && !p.Service.Subscribes.Covers(pattern)})
	}
	for _, source := range sourcesOf(config) {
		if err := p.checkSource(source); err != nil {
			return err
		}
	}
	all, err := tracer{planner: p, proposed: true}.stored(p.Prefix, config)
	if err != nil {
		return err
	}
	isAbove := func(h storedPattern) bool { return !p.System.Reach(h.pattern).Ceiling.Join(h.carried).IsLowest() }
	if config.AllowMsgCounter && slices.ContainsFunc(all, isAbove) {
		return &Refusal{"a counter's total has no label, so a stream of counters may hold only the lowest level: narrow its subjects and sources"}
	}
	if config.RePublish == nil {
		return nil
	}
	transform := server.SubjectTransformConfig{Source: config.RePublish.Source, Destination: config.RePublish.Destination}
	return p.requirePublish(narrow(all, transform.Source), destination{transform: transform})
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
				p.requireMove(piece, destination{pattern: pattern}, false)
			}
		}
	}
	return p.requireWhole(origin)
}
