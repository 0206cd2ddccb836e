package streams

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/subject"
)

func TestStreamsRenameExactlyWhereTheyCan(t *testing.T) {
	for _, c := range []struct{ pattern, source, destination, want string }{
		{"a.b.>", "a.>", "c.>", "c.b.>"},
		{"a.b", "", "c.>", "c.a.b"},
		{"a.b.*", "a.*.*", "{{ Wildcard(2) }}.$1", "*.b"},
		{"a.b", "a.*", "c.{{partition(3,1)}}.$1", "c.*.b"},
		{"a.b", "a.*", "c.{{split(1,-)}}.d", "c.>"},
		{"a.b", "a.*", "", "a.b"},
	} {
		if got := rename(c.pattern, server.SubjectTransformConfig{Source: c.source, Destination: c.destination}); got != c.want {
			t.Errorf("%s under %s to %s: got %s, want %s", c.pattern, c.source, c.destination, got, c.want)
		}
	}
}

// Wherever the server sends a subject, rename has foreseen it for each pattern that the subject is in,
// and the way back from each pattern that it arrives in covers it.
func TestStreamsRenameCoversTheServersTransform(t *testing.T) {
	random := rand.New(rand.NewPCG(4, 9))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	// widen returns a pattern that matches the subject.
	widen := func(tokens []string) string {
		var pattern []string
		for _, token := range tokens {
			if pattern = append(pattern, pick(token, token, token, "*", "*", ">")); pattern[len(pattern)-1] == ">" {
				break
			}
		}
		return strings.Join(pattern, ".")
	}
	some := func(from ...string) (tokens []string) {
		for range 1 + random.IntN(4) {
			tokens = append(tokens, pick(from...))
		}
		return tokens
	}
	compared := 0
	for range 20_000 {
		tokens := some("a", "b", "long-ish", "x-y-z", "-", "$KV", "$1", "*x")
		parts := some("a", "c", "$KV", "$1", "$2", "$0", "$-1", "$+1", "$01", "{{wildcard(1)}}", "{{ Wildcard( 2 ) }}", "{{wildcard(0)}}",
			"x{{wildcard(1)}}", "{{wildcard(1)}}{{left(1,1)}}", "{{partition(3)}}", "{{partition(3,1,2)}}", "{{random(4)}}", "{{left(1,2)}}", "{{Right(2,1)}}",
			"{{split(1,-)}}", "{{splitFromLeft(1,2)}}", "{{splitfromright(2,1)}}", "{{sliceFromLeft(1,2)}}", "{{slicefromright(1,3)}}")
		name, config := strings.Join(tokens, "."), server.SubjectTransformConfig{Source: widen(tokens), Destination: strings.Join(parts, ".")}
		if strings.HasSuffix(config.Source, ">") {
			config.Destination += ".>"
		}
		transform, err := server.NewSubjectTransform(config.Source, config.Destination)
		if err != nil {
			continue
		}
		moved, err := transform.Match(name)
		if err != nil {
			t.Fatalf("%s does not match %s: %v", name, config.Source, err)
		}
		compared++
		pattern, _ := subject.Intersect(widen(tokens), config.Source)
		if foreseen := rename(pattern, config); !subject.Matches(foreseen, moved) {
			t.Fatalf("%+v takes %s to %s, but %s only to %s", config, name, moved, pattern, foreseen)
		}
		if target := widen(strings.Split(moved, ".")); subject.Check(target) == nil {
			if from, ok := (destination{transform: config}).from(pattern, target); !ok || !subject.Matches(from, name) {
				t.Fatalf("%+v takes %s to %s, but only %q is said to reach %s", config, name, moved, from, target)
			}
		}
	}
	if compared < 3000 {
		t.Fatalf("only %d transforms were valid", compared)
	}
}
