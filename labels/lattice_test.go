package labels_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/labels"
)

func ExampleLattice() {
	lattice, _ := labels.New([]string{"low", "high"}, []string{"phi", "eu"})
	record, _ := lattice.Parse("high+phi")
	reader, _ := lattice.Parse("High + EU")
	fmt.Println(record.FlowsTo(reader), lattice.Format(record.Join(reader)))
	// Output: false high+eu+phi
}

func TestNewRefusesBadNames(t *testing.T) {
	for _, test := range []struct {
		levels, tags []string
		want         string
	}{
		{nil, nil, "at least one level"},
		{[]string{"low", "LOW"}, nil, `level "LOW" is listed twice`},
		{[]string{"low"}, []string{"eu", "Eu"}, `tag "Eu" is listed twice`},
		{[]string{""}, nil, "not a valid name"},
		{[]string{"?"}, nil, "not a valid name"},
		{[]string{"top secret"}, nil, "not a valid name"},
		{[]string{"low"}, []string{"a+b"}, "not a valid name"},
		{[]string{"low"}, []string{"a\r\nb"}, "not a valid name"},
		{[]string{strings.Repeat("x", 65)}, nil, "not a valid name"},
		{make([]string, 1<<16), nil, "too many"},
	} {
		if _, err := labels.New(test.levels, test.tags); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("got %v, want %q", err, test.want)
		}
	}
}

func TestParseNamesWhatIsUnknown(t *testing.T) {
	for text, want := range map[string]string{
		"":         `unknown level "": the levels are low, high`,
		"hihg":     `unknown level "hihg": the levels are low, high`,
		"high+phi": `unknown tag "phi": no tags are declared`,
		"high+":    `unknown tag "": no tags are declared`,
	} {
		label, err := labels.Default().Parse(text)
		if _, ok := errors.AsType[*labels.NameError](err); !ok || err.Error() != want || !label.IsUnknown() {
			t.Errorf("Parse(%q) = %v, %v; want unknown and %q", text, label, err, want)
		}
	}
}

func TestALabelThatALatticeCannotNameIsUnknown(t *testing.T) {
	if got := labels.Default().Format(wide(t).Top()); got != "?" {
		t.Errorf("got %q", got)
	}
}

// FuzzParse holds Parse to a plain reading of the text: no name is dropped or invented.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{"public", " Secret + T19+t00 ", "top+t01+t01", "+", "top+", "t01", "?", "top+\xff"} {
		f.Add(seed)
	}
	lattice := wide(f)
	f.Fuzz(func(t *testing.T, text string) {
		names := strings.Split(text, "+")
		valid := true
		for i := range names {
			names[i] = strings.ToLower(strings.TrimSpace(names[i]))
			valid = valid && (i == 0 && slices.Contains(levelNames, names[i]) || i > 0 && slices.Contains(lattice.Tags(), names[i]))
		}
		label, err := lattice.Parse(text)
		if valid != (err == nil) || valid == label.IsUnknown() {
			t.Fatalf("Parse = %s, %v, but valid is %v", lattice.Format(label), err, valid)
		}
		want := strings.Join(append(names[:1:1], slices.Compact(slices.Sorted(slices.Values(names[1:])))...), "+")
		if got := lattice.Format(label); valid && got != want {
			t.Fatalf("Format = %q, want %q", got, want)
		}
	})
}
