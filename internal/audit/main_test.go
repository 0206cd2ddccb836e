package audit

import (
	"flag"
	"testing"
)

func TestMain(m *testing.M) {
	// A default that -rapid.seed on the command line overrides.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	m.Run()
}
