package route_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/route"
)

func parse(t *testing.T, name []byte) *route.Route {
	t.Helper()
	r, ok := route.Parse(name)
	if !ok {
		t.Fatalf("%q is no route", name)
	}
	return &r
}

func FuzzARouteKeepsEverySubjectThatItPassed(f *testing.F) {
	f.Add("lab.detect", "worker.7", "_INBOX.abc.1")
	f.Add("a/b~c%0.%", "~", "~.~")
	f.Add("x.a", "a", "r")
	f.Add("a", "a", "r")
	f.Fuzz(func(t *testing.T, first, second, inbox string) {
		for _, name := range []string{first, second, inbox} {
			if subject.Check(name) != nil || !server.IsValidLiteralSubject(name) {
				t.Skip()
			}
		}
		signer := route.NewSigner(route.NewKey())
		made := signer.Append(nil, &route.Route{Kind: route.Inbox, Use: route.ForReplies, Caller: []byte("desk"), Target: []byte(inbox)}, []byte(first))
		passed := parse(t, made).Append(nil, []byte(second))
		back := parse(t, passed)
		var got []string
		for name := range back.Requested(new([]byte)) {
			got = append(got, string(name))
		}
		if want := slices.Compact([]string{first, second}); !slices.Equal(got, want) || string(back.Target) != inbox || !signer.Made(back) {
			t.Fatalf("%q gives %q and %q, want %q and %q, signed", passed, got, back.Target, want, inbox)
		}
		if !server.SubjectMatchesFilter(string(passed), route.InboxPattern("desk", inbox)) {
			t.Fatalf("the caller would not hear %q", passed)
		}
	})
}

func TestASignatureHoldsOnlyForWhatItsOwnSidecarWrote(t *testing.T) {
	signer, other := route.NewSigner(route.NewKey()), route.NewSigner(route.NewKey())
	made := signer.Append(nil, &route.Route{Kind: route.Inbox, Use: 'g', Caller: []byte("desk"), Label: []byte("high"), Target: []byte("in.box")}, []byte("lab.detect"))
	if !signer.Made(parse(t, made)) || other.Made(parse(t, made)) {
		t.Fatal("the signature does not tell the sidecars apart")
	}
	for _, change := range []string{".R. .O.", "desk.g desk.r", "~high~ ~~", "lab/detect lab/detecT", "in.box in.bo"} {
		before, after, _ := strings.Cut(change, " ")
		if signer.Made(parse(t, bytes.Replace(made, []byte(before), []byte(after), 1))) {
			t.Errorf("the signature survives %q", change)
		}
	}
}
