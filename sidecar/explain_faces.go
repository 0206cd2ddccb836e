package sidecar

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/policy"
)

// Face is a message as some services get it: whole, or as a view.
type Face struct {
	Label string
	// LeftOut names the paths that it lacks. It is empty for the whole.
	LeftOut []string
	// Headers holds "Name: value" texts.
	Headers []string
	Payload []byte
	// Receivers are the services that would be given it: for a reply, were they the caller.
	Receivers []string
}

// MarshalJSON writes a payload that is text as text, and any other in base64.
func (f Face) MarshalJSON() ([]byte, error) {
	shown := struct {
		Label     string   `json:"label"`
		LeftOut   []string `json:"left_out,omitempty"`
		Headers   []string `json:"headers,omitempty"`
		Text      *string  `json:"payload,omitempty"`
		Binary    []byte   `json:"payload_base64,omitempty"`
		Receivers []string `json:"receivers"`
	}{f.Label, f.LeftOut, f.Headers, nil, f.Payload, append([]string{}, f.Receivers...)}
	if utf8.Valid(f.Payload) {
		shown.Text, shown.Binary = new(string(f.Payload)), nil
	}
	return json.Marshal(shown)
}

// explainFaces takes a flow to every service that may listen for it, and adds to
// the sender's hop what each gets. A message without views has no faces.
func explainFaces(ctx context.Context, engine *policy.Engine, flow Flow, hop *Hop) error {
	system := engine.System()
	sender, name := system.Service(flow.From), []byte(flow.Subject)
	if !view.Compile(system, sender).Names(name, flow.Reply) && len(system.Terms(name).Fields(flow.Reply)) == 0 {
		return nil
	}
	var found faces
	hasViews := false
	for _, service := range system.Services {
		if flow.To = service.Name; service == sender || !listensFor(service, name, flow.Reply) {
			continue
		}
		trip, err := flow.take(ctx, engine)
		if err != nil {
			return err
		}
		sent, whyNot := trip.from.ToBus.Faces()
		hop.NoView, hasViews = cmp.Or(hop.NoView, whyNot), hasViews || len(sent) > 0
		for _, face := range sent {
			if added := found.add(system.Lattice.Format(face.Verdict.Label), face.Lines, face.Payload); face.View != nil {
				added.LeftOut = face.View.Changes.LeftOut()
			}
		}
		if trip.received == nil || !trip.received.Pass {
			found.withheld = append(found.withheld, service.Name)
			continue
		}
		face := found.add(system.Lattice.Format(trip.received.Label), trip.to.given.Lines, trip.to.given.Payload)
		face.Receivers = append(face.Receivers, service.Name)
	}
	if hasViews || slices.ContainsFunc(found.all, func(face Face) bool { return !bytes.Equal(face.Payload, flow.Payload) }) {
		hop.Faces, hop.Withheld = found.all, found.withheld
	}
	return nil
}

// listensFor reports whether a service's interface lets it receive on name, or call it.
func listensFor(service *config.Service, name []byte, isReply bool) bool {
	if isReply {
		return service.Publishes.Matches(name)
	}
	return service.Subscribes.Matches(name)
}

type faces struct {
	all      []Face
	withheld []string
}

// add returns the face with this content, which it adds if it is new.
func (f *faces) add(label string, lines, payload []byte) *Face {
	var headers []string
	for line := range strings.Lines(string(lines)) {
		headers = append(headers, strings.TrimSuffix(line, "\r\n"))
	}
	at := slices.IndexFunc(f.all, func(known Face) bool {
		return known.Label == label && bytes.Equal(known.Payload, payload) && slices.Equal(known.Headers, headers)
	})
	if at < 0 {
		at, f.all = len(f.all), append(f.all, Face{Label: label, Headers: headers, Payload: bytes.Clone(payload)})
	}
	return &f.all[at]
}
