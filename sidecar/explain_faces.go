package sidecar

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"unicode/utf8"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/door"
)

// Face is a message as some services get it: whole, or as a view.
type Face struct {
	Label string
	// LeftOut names the paths that a view lacks, and Sealed those whose values the sender's sidecar sealed.
	// Both are empty for the whole message.
	LeftOut, Sealed []string
	// Opened names the paths whose sealed text the receivers' sidecars opened.
	Opened []string
	// Headers holds "Name: value" texts.
	Headers []string
	Payload []byte
	// Receivers are the services that would get it. For a reply, each is taken in turn to be the caller.
	Receivers []string
}

// MarshalJSON writes a payload that is text as text, and any other in base64.
func (f Face) MarshalJSON() ([]byte, error) {
	shown := struct {
		Label     string   `json:"label"`
		LeftOut   []string `json:"left_out,omitempty"`
		Sealed    []string `json:"sealed,omitempty"`
		Opened    []string `json:"opened,omitempty"`
		Headers   []string `json:"headers,omitempty"`
		Text      *string  `json:"payload,omitempty"`
		Binary    []byte   `json:"payload_base64,omitempty"`
		Receivers []string `json:"receivers"`
	}{f.Label, f.LeftOut, f.Sealed, f.Opened, f.Headers, nil, f.Payload, append([]string{}, f.Receivers...)}
	if utf8.Valid(f.Payload) {
		shown.Text, shown.Binary = new(string(f.Payload)), nil
	}
	return json.Marshal(shown)
}

// explainFaces sends the flow to every service that may listen for it, and adds to the sender's hop what each
// one gets. It adds nothing if all of them get the message as it was sent.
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
		found.addTrip(trip, sent)
	}
	if hasViews || slices.ContainsFunc(found.all, func(face Face) bool { return !bytes.Equal(face.Payload, flow.Payload) }) {
		hop.Faces, hop.Withheld = found.all, found.withheld
	}
	return nil
}

// listensFor reports whether a service's subscribes list allows name or, for a reply, its publishes list
// does.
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

// addTrip adds the faces that were sent on one trip, and what its receiver got of them.
func (f *faces) addTrip(t trip, sent []door.Face) {
	receiver, format := t.to.Service(), t.to.System().Lattice.Format
	passed := t.received != nil && t.received.Pass
	given := Face{Opened: t.to.sealed.Opened, Headers: headerTexts(t.to.given.Lines), Payload: t.to.given.Payload}
	if passed {
		given.Label = format(t.received.Label)
	}
	isPicked := len(given.Opened) == 0
	for _, carried := range sent {
		face := Face{Label: format(carried.Verdict.Label), Headers: headerTexts(carried.Lines), Payload: bytes.Clone(carried.Payload)}
		if carried.View != nil {
			face.LeftOut, face.Sealed = carried.View.Changes.LeftOut(), carried.View.Changes.Sealed()
		}
		// Find the face that the receiver got. Either its content is the same, or sealed values were opened
		// in it, and then it was the first that the receiver is cleared for.
		if f.add(face); face.hasContentOf(given) {
			given.LeftOut, given.Sealed = face.LeftOut, face.Sealed
		} else if !isPicked && (receiver.Audit || carried.Verdict.Label.FlowsTo(receiver.Clearance)) {
			isOpened := func(path string) bool { return slices.Contains(given.Opened, path) }
			given.LeftOut, given.Sealed, isPicked = face.LeftOut, slices.DeleteFunc(slices.Clone(face.Sealed), isOpened), true
		}
	}
	if !passed {
		f.withheld = append(f.withheld, receiver.Name)
		return
	}
	face := f.add(given)
	face.Receivers = append(face.Receivers, receiver.Name)
}

// add returns the known face that is the same as face, which it adds if there is none.
func (f *faces) add(face Face) *Face {
	at := slices.IndexFunc(f.all, func(known Face) bool { return known.hasContentOf(face) || known.isSealedLike(face) })
	if at < 0 {
		at, f.all = len(f.all), append(f.all, face)
	}
	return &f.all[at]
}

func (f Face) hasContentOf(other Face) bool {
	return f.Label == other.Label && bytes.Equal(f.Payload, other.Payload) && slices.Equal(f.Headers, other.Headers)
}

// isSealedLike reports whether two faces are one view. Their bytes need not be equal, as each trip seals the values anew.
func (f Face) isSealedLike(other Face) bool {
	return len(f.Sealed) > 0 && f.Label == other.Label &&
		slices.Equal(f.Sealed, other.Sealed) && slices.Equal(f.LeftOut, other.LeftOut) && slices.Equal(f.Opened, other.Opened)
}
