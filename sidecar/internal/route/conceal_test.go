package route_test

import (
	"bytes"
	"testing"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/route"
)

func FuzzOnlyItsOwnSidecarRevealsARoute(f *testing.F) {
	f.Add("ward.alice", "_INBOX.abc.1")
	f.Add("_SLUICE.hidden", "a/b~c%0")
	f.Fuzz(func(t *testing.T, requested, inbox string) {
		if subject.Check(requested) != nil || subject.Check(inbox) != nil {
			t.Skip()
		}
		own, other := route.NewSigner(route.NewKey()), route.NewSigner(route.NewKey())
		made := own.Append(nil, &route.Route{Kind: route.Inbox, Use: route.ForReplies, Caller: []byte("desk"), Target: []byte(inbox)}, []byte(requested))
		part, whole := own.AppendWithoutSubjects(nil, parse(t, made), []string{"lab.*"}), own.AppendConcealed(nil, made)
		for _, shown := range [][]byte{part, whole} {
			if back, ok := own.Reveal(shown, new([]byte)); !ok || !bytes.Equal(back.AppendAsIs(nil), made) {
				t.Fatalf("%q does not give %q again", shown, made)
			}
		}
		if _, ok := other.Reveal(whole, new([]byte)); ok || bytes.Equal(whole, own.AppendConcealed(nil, made)) {
			t.Fatalf("%q can be read elsewhere, or recognised", whole)
		}
		// Neither kind of ciphertext can stand in for the other.
		swapped := "_SLUICE.R.desk.rAAAAAAAAAAAAAAAA~~_SLUICE/hidden/" + string(whole[len("_SLUICE.H."):]) + "~_SLUICE/hidden.mine"
		if back, _ := own.Reveal([]byte(swapped), new([]byte)); string(back.AppendAsIs(nil)) != swapped {
			t.Fatalf("%q was decrypted as a list of subjects", whole)
		}
		if _, _, ok := own.OpenRelay("i", whole[len("_SLUICE.H."):]); ok {
			t.Fatalf("%q was decrypted as a relay", whole)
		}
		back, ok := other.Reveal(part, new([]byte))
		var seen []byte
		for name := range back.Requested(new([]byte)) {
			seen = append(append(seen, name...), ' ')
		}
		if !ok || string(back.Target) != inbox || string(seen) != "_SLUICE.hidden lab.* _SLUICE.hidden " {
			t.Fatalf("elsewhere %q names %q and %q", part, seen, back.Target)
		}
	})
}
