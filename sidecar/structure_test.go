package sidecar_test

import (
	"go/build"
	"path"
	"slices"
	"testing"
)

// The compiler keeps a feature from making a delivery or a publication. This keeps it
// from having a socket or a mark of its own, and the doors from writing round a socket's type.
func TestFeaturesCannotReachASocketOrTheMark(t *testing.T) {
	sockets := []string{"net", "nats.go", "bus", "session"}
	forbidden := map[string][]string{"door": sockets, "judge": sockets}
	for _, feature := range []string{"futures", "jetstream"} {
		forbidden[feature] = slices.Concat(sockets, []string{"mark", "judge"})
	}
	for name, others := range forbidden {
		for _, imported := range of(build.ImportDir(path.Join("internal", name), 0))(t).Imports {
			if slices.Contains(others, path.Base(imported)) {
				t.Errorf("package %s imports %s", name, imported)
			}
		}
	}
}
