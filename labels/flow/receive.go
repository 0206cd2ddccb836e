package flow

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/labels"
)

var errNoParam = errors.New("it is missing")

// Message is a delivery to a [Handler]. [Content] and [Param] read it.
type Message struct {
	delivery Value[*nats.Msg]
	context  labels.Label
	params   []param
}

type param struct {
	name  string
	label labels.Label
}

// Subject returns where the message was sent, which the caller's context chose.
func (m Message) Subject() Value[string] {
	delivery, _ := m.delivery.UnsafeReveal()
	return Labelled(m.context, delivery.Subject)
}

// Content decodes the whole body as [Decode] does, with the message's label.
func Content[T any](m Message) Value[T] {
	delivery, _ := m.delivery.UnsafeReveal()
	content, err := Decode[T](delivery)
	return newValue(m.delivery.label, content, err)
}

// Param decodes one field of a JSON object. It has the label that a tracked
// sender gave it in [Params], or else the message's.
func Param[T any](m Message, name string) Value[T] {
	var content T
	fields, err := Content[map[string]json.RawMessage](m).UnsafeReveal()
	if err != nil {
		return newValue(m.delivery.label, content, err)
	}
	if field := fields[name]; field == nil {
		err = errNoParam
	} else {
		err = json.Unmarshal(field, &content)
	}
	if err != nil {
		err = fmt.Errorf("parameter %q: %w", name, err)
	}
	return newValue(m.labelOf(name), content, err)
}

// labelOf returns the label of a top-level field: the join of those that the sender listed for it and for the
// fields inside it. A field that is not itself listed has the whole message's label.
func (m Message) labelOf(name string) labels.Label {
	label, listed := m.context, false
	for _, each := range m.params {
		if outermost, _, nested := strings.Cut(each.name, "."); strings.EqualFold(outermost, name) {
			label, listed = label.Join(each.label), listed || !nested
		}
	}
	if !listed {
		return m.delivery.label
	}
	return label
}

func (s *Service) receive(delivery *nats.Msg) (Message, error) {
	parse := func(text string) labels.Label {
		label, _ := s.lattice.Parse(text) // an error gives Unknown, which every join keeps
		return label
	}
	level := parse(delivery.Header.Get(headerLevel))
	message := Message{context: level}
	if text := delivery.Header.Get(headerContext); text != "" {
		message.context = parse(text)
	}
	explained := message.context
	for entry := range strings.SplitSeq(delivery.Header.Get(headerParams), ";") {
		if name, text, _ := strings.Cut(entry, "="); strings.TrimSpace(entry) != "" {
			message.params = append(message.params, param{strings.TrimSpace(name), parse(text)})
			explained = explained.Join(parse(text))
		}
	}
	if level.Join(explained).IsUnknown() {
		return Message{}, mistake{ErrUnlabelled}
	}
	// The message is higher than its context and fields explain, perhaps because a policy raised it. The
	// cause could be in any field, so each takes the message's label.
	if !level.FlowsTo(explained) {
		message.params = nil
	}
	message.delivery = Labelled(level.Join(explained), delivery)
	return message, nil
}
