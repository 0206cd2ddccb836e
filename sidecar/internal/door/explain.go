package door

import "github.com/sluice/sluice/sidecar/internal/route"

// ExampleRoute returns the way back that a request of the service on subject would
// have, so that a reply can be explained without one. Nothing listens there.
func (d *Doors) ExampleRoute(subject []byte) route.Route {
	request := route.Route{Kind: route.Inbox, Use: route.ForReplies, Caller: []byte(d.Service().Name), Target: []byte("_INBOX.explain")}
	back, _ := route.Parse(d.signer.Append(nil, &request, subject)) // it was just written
	return back
}
