package streams

import (
	"slices"
	"strings"

	"github.com/nats-io/nats-server/v2/server"
)

// fitStreamToOlder removes what a 2.9 server would ignore, if the request is for one: subject transforms and
// metadata. A request must be judged by what it will really do. fitConsumerToOlder does the same for lists of
// filters and metadata.

func (p *planner) fitStreamToOlder(config *server.StreamConfig) error {
	sources := sourcesOf(config)
	transforms := func(s *server.StreamSource) bool { return len(s.SubjectTransforms) > 0 }
	if config.SubjectTransform == nil && len(config.Metadata) == 0 && !slices.ContainsFunc(sources, transforms) {
		return nil
	}
	older, err := p.isOlder()
	if older {
		config.SubjectTransform, config.Metadata = nil, nil
		for _, source := range sources {
			source.SubjectTransforms = nil
		}
	}
	return err
}

func (p *planner) fitConsumerToOlder(config *server.ConsumerConfig) error {
	if len(config.FilterSubjects) == 0 && len(config.Metadata) == 0 {
		return nil
	}
	older, err := p.isOlder()
	if older {
		config.FilterSubjects, config.Metadata = nil, nil
	}
	return err
}

// isOlder reports whether the request is for a 2.9 server. Only the local one says its version.
func (p *planner) isOlder() (bool, error) {
	version := p.gate.control.ConnectedServerVersion()
	if version == "" {
		return false, p.gate.unavailable(p.Prefix, errNotConnected)
	}
	return p.Prefix == DefaultPrefix && strings.HasPrefix(version, "2.9."), nil
}
