package analysis

import (
	"fmt"
	"io"
	"math"
	"regexp/syntax"
	"slices"
	"strings"
	"text/tabwriter"
	"unicode/utf8"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
)

// Release is one entry of a service's releases.
type Release struct {
	Line int `json:"line"`
	// Origin names what added an entry that the user did not write.
	Origin   string   `json:"origin,omitempty"`
	Subjects []string `json:"subjects,omitempty"`
	Replies  []string `json:"replies,omitempty"`
	To       string   `json:"to"`
	// Parts describes each field, header and so on.
	Parts []string `json:"parts"`
	// Bits is an upper bound on the information in one value of each part together, or nil if the shapes set
	// no bound.
	Bits *int `json:"bits"`

	// summary is Parts for a table, with a profile's envelope only named.
	summary string
}

func (c *checker) listReleases(n *node) (listed []Release) {
	for _, release := range n.Releases {
		entry := Release{Line: release.Line, Origin: release.Origin, Subjects: release.Subjects, Replies: release.Replies, To: c.name(release.To)}
		written, _ := partsOf(release)
		whole, profiles := withEnvelopes(release, n.Envelopes)
		if entry.Parts, entry.Bits = partsOf(whole); len(profiles) > 0 && len(written) == 0 {
			written = []string{"only the envelope of " + strings.Join(profiles, " and ")}
		} else if len(profiles) > 0 {
			written = append(written, "in the envelope of "+strings.Join(profiles, " and "))
		}
		entry.summary = strings.Join(written, ", ")
		listed = append(listed, entry)
	}
	return listed
}

// withEnvelopes returns a copy of a release that the user wrote, with the fields and headers added that its
// service's profiles add to such a view. It also returns the names of those profiles.
func withEnvelopes(release *config.Release, envelopes []*config.Release) (whole *config.Release, profiles []string) {
	overlap := func(a, b []string) bool {
		return slices.ContainsFunc(a, func(pattern string) bool { return lists(config.NewInterface(b), pattern) })
	}
	withOthers := func(own, others []config.Field) []config.Field {
		isOwn := func(other config.Field) bool {
			return slices.ContainsFunc(own, func(field config.Field) bool { return field.Path == other.Path })
		}
		return slices.Concat(own, slices.DeleteFunc(slices.Clone(others), isOwn))
	}
	whole = new(*release)
	for _, envelope := range envelopes {
		if release.Origin != "" || !overlap(release.Subjects, envelope.Subjects) && !overlap(release.Replies, envelope.Replies) {
			continue
		}
		if whole.Headers = withOthers(whole.Headers, envelope.Headers); release.Body == nil {
			whole.Fields, whole.When = withOthers(whole.Fields, envelope.Fields), withOthers(whole.When, envelope.When)
		}
		profiles = append(profiles, strings.TrimPrefix(envelope.Origin, "profile "))
	}
	return whole, slices.Compact(profiles)
}

func partsOf(release *config.Release) (parts []string, bits *int) {
	parts, total := []string{}, 0.0
	add := func(prefix string, fields ...config.Field) {
		for _, field := range fields {
			part := prefix + field.Path
			if field.Shape.Kind != config.ShapeAny {
				part += ": " + field.Shape.String()
			}
			if parts, total = append(parts, part), total+bitsOf(field.Shape); strings.ContainsAny(field.Path, "*>") {
				total = math.Inf(1) // the keys are free text
			}
		}
	}
	add("when ", release.When...)
	add("", release.Fields...)
	if release.Body != nil {
		add("", config.Field{Path: "the body", Shape: *release.Body})
	}
	add("header ", release.Headers...)
	if len(release.Except) > 0 {
		parts = append(parts, "except "+strings.Join(release.Except, " and "))
	}
	if release.Strict {
		parts = append(parts, "strict")
	}
	if !math.IsInf(total, 1) {
		bits = new(int(math.Ceil(total - 1e-9)))
	}
	return parts, bits
}

// bitsOf returns the logarithm of the number of values that fit a shape.
func bitsOf(shape config.Shape) float64 {
	switch shape.Kind {
	case config.ShapeHidden, config.ShapeBlank:
		return 0
	case config.ShapeBoolean:
		return 1
	case config.ShapeValues:
		return math.Log2(float64(len(shape.Values)))
	case config.ShapeRegexp:
		re, err := syntax.Parse(shape.Regexp.String(), syntax.Perl)
		if err == nil && re.Op == syntax.OpConcat && re.Sub[0].Op == syntax.OpBeginText && re.Sub[len(re.Sub)-1].Op == syntax.OpEndText {
			return max(bitsMatching(re), 0)
		}
	}
	return math.Inf(1)
}

// bitsMatching bounds the logarithm of the number of texts that match re.
func bitsMatching(re *syntax.Regexp) (bits float64) {
	either := func(a, b float64) float64 {
		if a, b = max(a, b), min(a, b); math.IsInf(a, 0) {
			return a
		}
		return a + math.Log2(1+math.Exp2(b-a))
	}
	switch re.Op {
	case syntax.OpStar, syntax.OpPlus:
		return math.Inf(1)
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return math.Log2(utf8.MaxRune + 1)
	case syntax.OpLiteral:
		if re.Flags&syntax.FoldCase != 0 {
			return 2 * float64(len(re.Rune)) // a letter has up to four cases
		}
	case syntax.OpCharClass:
		size := 0.0
		for bounds := range slices.Chunk(re.Rune, 2) {
			size += float64(bounds[1] - bounds[0] + 1)
		}
		return math.Log2(max(size, 1))
	case syntax.OpQuest:
		return either(0, bitsMatching(re.Sub[0]))
	case syntax.OpRepeat:
		one := bitsMatching(re.Sub[0])
		if re.Max < 0 || math.IsInf(one, 1) {
			return math.Inf(1)
		}
		bits = math.Inf(-1)
		for count := re.Min; count <= re.Max; count++ {
			bits = either(bits, float64(count)*one)
		}
	case syntax.OpAlternate:
		bits = math.Inf(-1)
		for _, branch := range re.Sub {
			bits = either(bits, bitsMatching(branch))
		}
	case syntax.OpConcat, syntax.OpCapture:
		for _, part := range re.Sub {
			bits += bitsMatching(part)
		}
	}
	return bits
}

// writeReleases prints a line for each release that the user wrote, and one line for all those of each
// profile.
func (r *Report) writeReleases(out io.Writer) {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	heading := "\nSERVICE\tRELEASES ON\tTO\tAT MOST\tWHAT\n"
	for _, name := range r.system.ServiceNames() {
		releases := r.Services[name].Releases
		for i, release := range releases {
			on, what := slices.Clone(release.Subjects), release.summary
			for _, pattern := range release.Replies {
				on = append(on, "replies to "+pattern)
			}
			if release.Origin != "" {
				alike := func(other Release) bool { return other.Origin == release.Origin && other.To == release.To }
				if slices.ContainsFunc(releases[:i], alike) {
					continue
				}
				group := slices.DeleteFunc(slices.Clone(releases), func(other Release) bool { return !alike(other) })
				on, what, release.Bits = []string{"(" + release.Origin + ")"}, plural(len(group), "release")+", listed by --format json", mostBits(group)
			}
			bound := "no bound"
			if release.Bits != nil {
				bound = plural(*release.Bits, "bit")
			}
			if what == "" {
				what = "only that it was sent"
			}
			fmt.Fprintf(table, "%s%s\t%s\t%s\t%s\t%s\n", heading, name, strings.Join(on, ", "), release.To, bound, audit.Printable(what))
			heading = ""
		}
	}
	_ = table.Flush() // the caller's strings.Builder takes every write
}

// mostBits returns the bound for one message that all the releases may apply to.
func mostBits(releases []Release) *int {
	total := 0
	for _, release := range releases {
		if release.Bits == nil {
			return nil
		}
		total += *release.Bits
	}
	return &total
}
