package streams

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// Reader is the service that an answer is for.
type Reader struct {
	System *config.System
	// Known is what it can be shown without any effect on what it may send.
	Known labels.Label
	// May reports whether it may be shown data with a label.
	May func(labels.Label) bool
	// Prefix is the API prefix that it asked under.
	Prefix string
	// Receives is called with a push consumer that it has asked for by name, and
	// reports whether a subscription to the deliver subject will hear that consumer.
	Receives func(Push) bool
}

// showing prepares one answer.
type showing struct {
	Reader
	gate *Gate
	// isEcho is set for the answer to the reader's own create or update. Services make
	// those at each start, so they are not raised by what others added.
	isEcho bool
	// isLook is set where the reader cannot be merely binding to a bucket.
	isLook bool
	// label covers all that was left in.
	label labels.Label
}

const answerPrefix = "io.nats.jetstream.api.v1."

// answers says, by its type, what an answer of the API may hold. One that is not
// here is withheld, and those with nil hold only public names and numbers.
var answers = map[string]func(*showing, object) error{
	"stream_info_response":     (*showing).stream,
	"stream_create_response":   echo((*showing).stream),
	"stream_update_response":   echo((*showing).stream),
	"stream_list_response":     each("streams", (*showing).stream),
	"consumer_info_response":   (*showing).consumer,
	"consumer_reset_response":  (*showing).consumer,
	"consumer_create_response": echo((*showing).consumer),
	"consumer_list_response":   each("consumers", (*showing).consumer),

	"account_info_response": nil, "system_response": nil, "system_overloaded": nil,
	"stream_names_response": nil, "stream_delete_response": nil, "stream_purge_response": nil, "stream_msg_delete_response": nil,
	"stream_leader_stepdown_response": nil, "stream_remove_peer_response": nil,
	"consumer_names_response": nil, "consumer_delete_response": nil, "consumer_pause_response": nil,
	"consumer_unpin_response": nil, "consumer_leader_stepdown_response": nil,
}

// Show returns an answer of the API without what the reader may not see, and the
// label of what remains. Withheld is the [RequestPlan.Ceiling] of a [Metadata] request:
// it covers what the sidecar filled in, which an error could quote.
func (g *Gate) Show(reader Reader, body []byte, withheld labels.Label) ([]byte, labels.Label, error) {
	if len(body) == 0 {
		return body, noData, nil // an ack is confirmed like this
	}
	var answer object
	if err := json.Unmarshal(body, &answer); err != nil {
		return nil, noData, g.unreadable("an answer to the service", err)
	}
	kind, _ := strings.CutPrefix(answer.text("type"), answerPrefix)
	show, known := answers[kind]
	if !known {
		return nil, noData, g.unreadable("an answer to the service", fmt.Errorf("its type is %.80q", kind))
	}
	s := &showing{Reader: reader, gate: g}
	var err error
	if answer["error"] != nil && !s.knows(withheld) {
		err = s.within(answer, "error", (*showing).withoutQuotes)
	}
	if err == nil && show != nil {
		err = show(s, answer)
	}
	if err == nil {
		// Also if nothing was taken out, or the order of the members would tell.
		body, err = json.Marshal(answer)
	}
	if err != nil && !IsMissing(err) {
		err = g.unreadable("an answer to the service", err)
	}
	return body, s.label, err
}

func echo(show func(*showing, object) error) func(*showing, object) error {
	return func(s *showing, answer object) error {
		s.isEcho = true
		return show(s, answer)
	}
}

func each(member string, show func(*showing, object) error) func(*showing, object) error {
	return func(s *showing, answer object) error {
		s.isLook = true
		return s.within(answer, member, show)
	}
}

// reveals reports whether something with a label stays in the answer, which then takes that label.
func (s *showing) reveals(label labels.Label) bool {
	if label.FlowsTo(s.label) {
		return true
	}
	if !s.May(s.label.Join(label)) {
		return false
	}
	s.label = s.label.Join(label)
	return true
}

// knows is reveals for something that is not worth raising the reader for.
func (s *showing) knows(label labels.Label) bool {
	return label.FlowsTo(s.Known.Join(s.label)) && s.reveals(label)
}

// within applies show to an object in a member, or to each one of an array there.
// An entry that it finds missing is left out.
func (s *showing) within(parent object, member string, show func(*showing, object) error) error {
	text := parent[member]
	if isEmpty(text) {
		return nil
	}
	isArray := text[0] == '['
	if !isArray {
		text = []byte("[" + string(text) + "]")
	}
	var all []object
	if err := json.Unmarshal(text, &all); err != nil {
		return err
	}
	kept := all[:0]
	for _, entry := range all {
		if err := show(s, entry); err == nil {
			kept = append(kept, entry)
		} else if !isArray || !IsMissing(err) {
			return err
		}
	}
	var err error
	if isArray {
		parent[member], err = json.Marshal(kept)
	} else {
		parent[member], err = json.Marshal(kept[0])
	}
	return err
}

// withoutQuotes keeps an error's text only if it is one of the server's fixed ones.
func (s *showing) withoutQuotes(failure object) error {
	var code server.ErrorIdentifier
	if text := failure["err_code"]; text != nil {
		if err := json.Unmarshal(text, &code); err != nil {
			return err
		}
	}
	if fixed := server.ApiErrors[code]; fixed == nil || fixed.Description != failure.text("description") {
		failure.setText("description", "the server's reason is withheld by Sluice, as it may quote configuration that this service is not shown")
	}
	return nil
}
