package door

import (
	"context"

	"github.com/sluice/sluice/sidecar/internal/route"
)

// This file serves doors that have no bus, and only say what would happen.

// Explain makes every verdict say how it came about.
func (d *Doors) Explain(ctx context.Context) { d.judge.Explain(ctx) }

// Faces returns the faces of the last message that may leave, or none if it had no views. It also says why a view is
// missing.
func (d *ToBus) Faces() (all []Face, whyNot string) { return d.faces.all, d.faces.whyNot }

// ExampleRoute returns the way back that a request of the service on subject would
// have, so that a reply can be explained without one. Nothing listens there.
func (d *Doors) ExampleRoute(subject []byte) route.Route {
	request := route.Route{Kind: route.Inbox, Use: route.ForReplies, Caller: []byte(d.Service().Name), Target: []byte("_INBOX.explain")}
	back, _ := route.Parse(d.signer.Append(nil, &request, subject)) // it was just written
	return back
}

// ExampleRead decides whether the service may read what a stream holds under pattern, if no data was moved there.
func (d *Doors) ExampleRead(pattern string) *Verdict {
	return d.askToRead(pattern, d.judge.System.Reach(pattern).Readable, !d.judge.Service.Subscribes.Covers(pattern))
}

// MissingView says why the last message has no view, or a smaller one. It returns "" if the only cause is that the
// message does not meet a release's when.
func (d *ToBus) MissingView() string {
	if d.faces.isExpected {
		return ""
	}
	return d.faces.whyNot
}
