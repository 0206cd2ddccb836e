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
	// Known is the label of what the service knows already. Showing it data up to that label does not raise
	// its mark.
	Known labels.Label
	// May reports whether it may be shown data with a label.
	May func(labels.Label) bool
	// Prefix is the API prefix that it asked under.
	Prefix string
	// Receives is called with a push consumer that it has asked for by name, and
	// reports whether a subscription to the deliver subject will hear that consumer.
	Receives func(Push) bool
}

// showing holds the state of one call of [Gate.Show].
type showing struct {
	Reader
	gate *Gate
	// isEcho is set for the answer to the reader's own create or update. Services send those at every start,
	// so the answer must not raise them with what other services added.
	isEcho bool
	// isListing is set for a list, which a client asks for only to look at it. A request for one stream's or
	// consumer's info may just be a client library binding to it.
	isListing bool
	// label is the join of the labels of everything that was left in the answer.
	label labels.Label
}

const answerPrefix = "io.nats.jetstream.api.v1."

// answers maps each type of API answer to the function that takes out what the reader may not see. A type
// with nil holds only public names and numbers. A type that is not listed is withheld.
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

// Show returns an answer of the API without what the reader may not see, and the label of what remains.
// Withheld is the [RequestPlan.Ceiling] of a [Metadata] request: it is the label of the hidden parts that the
// sidecar copied into the request, which the server's error could quote.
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
		// Encode it again even if nothing was taken out. Otherwise the order of the members would reveal
		// whether something was.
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
		s.isListing = true
		return s.within(answer, member, show)
	}
}

// reveals reports whether the reader may be shown something with this label. If so, it raises the answer's
// label to cover it.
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

// knows is like reveals, but reports true only if showing the data would not raise the reader's mark.
func (s *showing) knows(label labels.Label) bool {
	return label.FlowsTo(s.Known.Join(s.label)) && s.reveals(label)
}

// within applies show to the object in a member of parent, or to each object of an array there. An array
// entry for which show returns "not found" is left out.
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
