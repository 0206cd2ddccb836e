package suggest_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/suggest"
)

func TestHint(t *testing.T) {
	for _, test := range []struct{ name, known, want string }{
		{"hihg", "low high", `did you mean "high"?`},
		{"LAB", "lap lab", `did you mean "lab"?`},
		{"xy", "to max", "use one of to, max"},
		{"secret", "low high", "use one of low, high"},
		{"x", "", "none is declared"},
		{"nothing", "a b c d e f g h i j k l m n o p q r", "use one of a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p or 2 more"},
	} {
		if got := suggest.Hint(test.name, strings.Fields(test.known)); got != test.want {
			t.Errorf("Hint(%q, %q) = %q, want %q", test.name, test.known, got, test.want)
		}
	}
}
