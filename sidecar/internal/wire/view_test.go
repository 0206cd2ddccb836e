package wire_test

import (
	"testing"

	"github.com/sluice/sluice/sidecar/internal/wire"
)

// The lines in a future's record have not been through Header.Parse, so they may end anywhere.
func TestCutViewsTakesLinesThatAreCutShort(t *testing.T) {
	const stamp, view = "Sluice-Stamp: 1;high;lab\r\n", "Sluice-View: 1;low;lab;v=part|||\r\n"
	for _, c := range []struct{ rest, views string }{
		{"", ""},
		{stamp, ""},
		{stamp, view},
		{"Sluice-St", ""},
		{stamp + "Sluice-Con", ""},
	} {
		if rest, views := wire.CutViews([]byte(c.rest + c.views)); string(rest) != c.rest || string(views) != c.views {
			t.Errorf("cut %q into %q and %q", c.rest+c.views, rest, views)
		}
	}
}
