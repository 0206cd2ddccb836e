package streams

import (
	"bytes"
	"cmp"
	"encoding/json"
	"strings"

	"github.com/nats-io/nats-server/v2/server"
)

func (p *planner) createStream(request *server.StreamConfigRequest) error {
	wanted := &request.StreamConfig
	if err := p.accept(wanted); err != nil {
		return err
	}
	existing, err := p.streamIfAny(p.Prefix, p.stream)
	if err != nil && !IsMissing(err) {
		return err
	}
	// If the stream exists, the configuration must match it, or the server refuses the create.
	if repeats, err := p.labelStream(wanted, existing, existing != nil); repeats || err != nil {
		return err
	}
	return p.checkConfig(wanted)
}

func (p *planner) updateStream(request *server.StreamConfigRequest) error {
	wanted := &request.StreamConfig
	if err := p.accept(wanted); err != nil {
		return err
	}
	existing, err := p.streamConfig(p.Prefix, p.stream)
	if err != nil {
		return err
	}
	if repeats, err := p.labelStream(wanted, existing, false); repeats || err != nil {
		return err
	}
	if err := changeStream(p, request); err != nil {
		return err
	}
	return p.checkConfig(wanted)
}

func (p *planner) deleteStream(request *struct{}) error {
	p.requireListed(p.stream)
	return changeStream(p, request)
}

// requireListed sets UnlistedName if the service's streams list does not allow name.
func (p *planner) requireListed(name string) {
	p.UnlistedName = p.UnlistedName || !p.Service.Streams.Allows(name)
}

// accept checks a decoded configuration's name, and prepares it for being encoded again.
func (p *planner) accept(config *server.StreamConfig) error {
	config.Storage = cmp.Or(config.Storage, server.FileStorage) // the zero value has no JSON form
	if config.Name != p.stream {
		return errMismatch
	}
	p.requireListed(p.stream)
	return p.fitStreamToOlder(config)
}

// labelStream stores the labels of wanted in its description (see [tag]), and notes what the request makes
// public. It reports whether wanted merely repeats the existing configuration, which may be nil.
func (p *planner) labelStream(wanted, existing *server.StreamConfig, mustMatch bool) (repeats bool, err error) {
	old := predecessor[server.StreamConfig]{info: streamInfoSubject(p.Prefix, p.stream), exists: existing != nil, mustMatch: mustMatch}
	if old.config.Storage = server.FileStorage; old.exists {
		old.config = *existing
	}
	stored := withDefaults(old.config)
	old.config = stored
	old.tag, old.config.Description = cutTag(stored.Description, p.System.Lattice)
	if to := wanted.RePublish; to != nil && stored.RePublish != nil && *withDefaults(*wanted).RePublish == *stored.RePublish {
		old.config.RePublish = to // the two differ only by a default
	}
	// Metadata keys that look like the server's are shown to everyone, so the service may not write any.
	wanted.Metadata = usersMetadata(wanted.Metadata)
	for _, filter := range filtersOfStream(wanted) {
		p.gate.written.add(filter)
	}
	next := labelParts(p, streamParts, wanted, &old)
	wanted.Description = next.before(wanted.Description, p.System.Lattice)

	whole := withDefaults(*wanted)
	a, errA := json.Marshal(&whole)
	b, errB := json.Marshal(&stored)
	if existing != nil && errA == nil && errB == nil && bytes.Equal(a, b) {
		return true, nil
	}
	if existing == nil {
		stored.Subjects = impliedSubjects(wanted.Name)
	}
	return false, disclose(p, &stored, &whole, streamParts)
}

// impliedSubjects returns the subjects that follow from a stream's name, and so say nothing more.
func impliedSubjects(name string) []string {
	if bucket, ok := strings.CutPrefix(name, "KV_"); ok {
		return []string{"$KV." + bucket + ".>"}
	}
	if bucket, ok := strings.CutPrefix(name, "OBJ_"); ok {
		return []string{"$O." + bucket + ".C.>", "$O." + bucket + ".M.>"}
	}
	return []string{name}
}

func filtersOfStream(config *server.StreamConfig) (filters []string) {
	for _, source := range sourcesOf(config) {
		filters = append(filters, source.FilterSubject)
		for _, transform := range source.SubjectTransforms {
			filters = append(filters, transform.Source, transform.Destination)
		}
	}
	if transform := config.SubjectTransform; transform != nil {
		filters = append(filters, transform.Source, transform.Destination)
	}
	if to := config.RePublish; to != nil {
		filters = append(filters, to.Source, to.Destination)
	}
	return filters
}

// withDefaults fills in what the server would.
func withDefaults(config server.StreamConfig) server.StreamConfig {
	const unlimited = -1
	config.Subjects, config.Metadata = subjectsOf(&config), usersMetadata(config.Metadata)
	config.MaxConsumers, config.MaxMsgSize = cmp.Or(config.MaxConsumers, unlimited), cmp.Or(config.MaxMsgSize, unlimited)
	config.MaxMsgs, config.MaxBytes = cmp.Or(config.MaxMsgs, unlimited), cmp.Or(config.MaxBytes, unlimited)
	config.MaxMsgsPer, config.Replicas = cmp.Or(config.MaxMsgsPer, unlimited), cmp.Or(config.Replicas, 1)
	if config.Duplicates == 0 && len(sourcesOf(&config)) == 0 {
		config.Duplicates = min(server.StreamDefaultDuplicatesWindow, cmp.Or(config.MaxAge, server.StreamDefaultDuplicatesWindow))
	}
	if config.SubjectDeleteMarkerTTL > 0 || config.AllowMsgSchedules {
		config.AllowRollup, config.DenyPurge = true, false
	}
	config.AllowMsgTTL = config.AllowMsgTTL || config.SubjectDeleteMarkerTTL > 0
	config.MirrorDirect = config.MirrorDirect && (config.Mirror == nil || config.Mirror.External != nil) // otherwise the origin decides
	if to := config.RePublish; to != nil {
		config.RePublish = &server.RePublish{Source: cmp.Or(to.Source, ">"), Destination: to.Destination, HeadersOnly: to.HeadersOnly}
	}
	return config
}
