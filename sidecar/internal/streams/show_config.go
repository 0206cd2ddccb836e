package streams

import (
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// stream takes out of a stream's info what the reader may not see.
func (s *showing) stream(info object) error {
	var whole bool
	err := s.within(info, "config", func(s *showing, config object) (err error) {
		labelled, text := cutTag(config.text("description"), s.System.Lattice)
		config.setText("description", text)
		if whole, err = showParts(s, streamParts, config, labelled, s.raisesFor(config)); err != nil {
			return err
		}
		if !s.knows(labelled.of("sources")) {
			delete(info, "sources")
		}
		return errors.Join(s.within(config, "mirror", (*showing).source), s.within(config, "sources", (*showing).source),
			s.within(config, "subject_transform", (*showing).transform), s.within(config, "republish", (*showing).transform))
	})
	return errors.Join(err, s.countSubjects(info["state"]), s.within(info, "mirror", (*showing).source), s.within(info, "sources", (*showing).source),
		s.within(info, "cluster", func(_ *showing, cluster object) error {
			if !whole {
				delete(cluster, "desired") // while a stream moves, this repeats its placement
			}
			return nil
		}))
}

// countSubjects raises the answer's label to cover the subjects that a stream's state lists. Those may
// include some that the stream's configuration no longer has.
func (s *showing) countSubjects(state json.RawMessage) error {
	var listed struct{ Subjects map[string]uint64 }
	if isEmpty(state) {
		return nil
	}
	err := json.Unmarshal(state, &listed)
	for name := range listed.Subjects {
		s.label = s.label.Join(s.System.Terms([]byte(name)).Readable)
	}
	return err
}

// raisesFor returns the highest label to which a stream's description and metadata may raise the reader. A
// client cannot use a bucket without asking for its info, so that must raise it no further than any value in
// the bucket would.
func (s *showing) raisesFor(config object) labels.Label {
	name := config.text("name")
	if bucket, ok := strings.CutPrefix(name, "KV_"); ok && !s.isListing {
		return s.System.Floor("$KV." + bucket + ".>").Level
	}
	if bucket, ok := strings.CutPrefix(name, "OBJ_"); ok && !s.isListing {
		return s.System.Floor("$O." + bucket + ".>").Level
	}
	return s.System.Lattice.Top()
}

// showParts takes out the labelled parts that the reader does not get, and reports whether it kept them all.
// Only a description or metadata may raise the reader's mark, since those exist to be read. The other parts
// just come along whenever a client binds, so they are shown only to a reader that is already as high.
func showParts[C any](s *showing, parts []configPart[C], config object, labelled tag, raisesFor labels.Label) (whole bool, err error) {
	whole = true
	for _, part := range parts {
		label := labelled.of(part.name)
		if s.knows(label) || part.kind == note && !s.isEcho && label.FlowsTo(raisesFor) && s.reveals(label) {
			continue
		}
		if whole = false; part.name != "metadata" {
			delete(config, part.name)
			continue
		}
		err = s.within(config, part.name, func(_ *showing, metadata object) error {
			maps.DeleteFunc(metadata, func(key string, _ json.RawMessage) bool { return !strings.HasPrefix(key, serverKeys) })
			return nil
		})
		if isEmpty(config[part.name]) {
			delete(config, part.name)
		}
	}
	return whole, err
}

// source takes out of a mirror or source, in a configuration or a state, what the reader may not see.
func (s *showing) source(source object) error {
	whole := s.filter(source, "filter_subject")
	err := s.within(source, "subject_transforms", func(s *showing, transform object) error {
		from, to := s.filter(transform, "src"), s.filter(transform, "dest")
		whole = whole && from && to
		return nil
	})
	if err != nil || whole {
		return err
	}
	return s.within(source, "error", (*showing).withoutQuotes)
}

func (s *showing) transform(transform object) error {
	s.filter(transform, "src")
	s.filter(transform, "dest")
	return nil
}

// consumer takes out of a consumer's info what the reader may not see.
func (s *showing) consumer(info object) error {
	return s.within(info, "config", func(s *showing, config object) error {
		labelled, text := cutTag(config.text("description"), s.System.Lattice)
		if !s.reveals(labelled[wholeConsumer]) {
			return errNoConsumer
		}
		config.setText("description", text)
		s.deliverSubject(info, config)
		_, err := showParts(s, consumerParts, config, labelled, s.System.Lattice.Top())
		if s.filter(config, "filter_subject"); err != nil || isEmpty(config["filter_subjects"]) {
			return err
		}
		var filters []string
		if err := json.Unmarshal(config["filter_subjects"], &filters); err != nil {
			return err
		}
		for i, filter := range filters {
			filters[i] = s.shownFilter(filter)
		}
		config["filter_subjects"], err = json.Marshal(filters)
		return err
	})
}

// deliverSubject shows the subject that was asked for in place of a private one, if the reader can receive there.
func (s *showing) deliverSubject(info, config object) {
	push, ok := pushOf(s.Prefix, info.text("stream_name"), info.text("name"), &server.ConsumerConfig{
		Durable: config.text("durable_name"), DeliverGroup: config.text("deliver_group"), DeliverSubject: config.text("deliver_subject"),
	})
	switch {
	case !ok:
		return
	case s.isListing:
		ok = s.gate.Owns(push) || slices.Contains(s.gate.Shares.Owners(push.Subject), push.Owner)
	default:
		ok = s.Receives(push)
	}
	if ok {
		config.setText("deliver_subject", push.Subject)
	}
}

// filter replaces the subject filter in a member with what the reader may see of it, and reports whether it
// is unchanged.
func (s *showing) filter(o object, member string) bool {
	filter := o.text(member)
	shown := s.shownFilter(filter)
	if shown != filter {
		o.setText(member, shown)
	}
	return shown == filter
}

func (s *showing) shownFilter(filter string) string {
	pattern, label := filterDetail(filter, s.System)
	if label.IsLowest() || s.isEcho && s.gate.written.has(filter) || s.reveals(label) {
		return filter
	}
	return pattern
}

// filterDetail returns the pattern in sluice.yaml that a filter falls under, and the label of the detail that the
// filter adds to it. A filter such as "ward.alice" can name a patient, or a key that somebody is watching.
func filterDetail(filter string, system *config.System) (pattern string, label labels.Label) {
	if filter == "" {
		return "", noData
	}
	terms := system.Floor(filter)
	if filter == terms.Pattern || terms.Readable.IsLowest() {
		return filter, noData
	}
	return terms.Pattern, terms.Readable
}
