package learn

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/audit"
)

// Decision is something in the draft that a person must settle: a service's
// releases, what is sealed, a flow that enforcement would block, or that nothing is protected.
type Decision struct {
	Service string `json:"service"`
	// Action is "release", "seal" or "hold", or for a blocked flow the action of its audit record.
	Action string `json:"action"`
	// Subject and Peer may each list several names, with commas between them. For "seal", Subject names the secrets.
	Subject string `json:"subject"`
	Peer    string `json:"peer,omitempty"`
	Label   string `json:"label"`
	Rule    string `json:"rule"`
	// LeftOut names the fields and headers that the readers were sent and will not get.
	LeftOut []string `json:"left_out,omitempty"`
	// Sealed names the fields and headers that the readers will get as sealed text.
	Sealed []string `json:"sealed,omitempty"`
	// Risks lists the released fields and headers that deserve a second look, keyed by the reason.
	Risks map[string][]string `json:"risks,omitempty"`
	// Remedy says what would allow the flow and keep its protection. LastResorts would allow it by giving up
	// protection.
	Remedy      string   `json:"remedy"`
	LastResorts []string `json:"last_resorts,omitempty"`
}

// These are the values of Decision.Action that are not actions of audit records.
const (
	release = "release"
	seal    = "seal"
	hold    = "hold"
)

var verbs = map[string]string{
	traffic.Publish: "publishes %s on %s", traffic.Reply: "replies with %s on %s", traffic.Deliver: "receives %s on %s",
	traffic.Subscribe: "subscribes for up to %s to %s", traffic.Get: "gets a future of %s from %s", traffic.Stream: "reads up to %s from %s",
}

// String returns the decision as one line that is safe to print.
func (d Decision) String() string {
	switch d.Action {
	case hold:
		return "nothing is labelled above " + d.Label + ", so enforcement would protect nothing"
	case seal:
		return audit.Printable("whether " + joinNames(strings.Split(d.Peer, ", ")) + " can work with " + joinNames(strings.Split(d.Subject, ", ")) + " sealed")
	case release:
		return audit.Printable("what " + d.Service + " releases to " + joinNames(strings.Split(d.Peer, ", ")))
	}
	text := d.Service + " " + fmt.Sprintf(verbs[d.Action], d.Label, d.Subject)
	if d.Peer != "" {
		text += " to " + d.Peer
	}
	return audit.Printable(text + " (rule " + d.Rule + ")")
}

// advice returns the lines that follow the decision in a draft.
func (d Decision) advice() (lines []string) {
	remedy := strings.ToUpper(d.Remedy[:1]) + d.Remedy[1:] + "."
	if d.Rule != "" {
		remedy = "Enforcement blocks this. If it is legal: " + d.Remedy + "."
	}
	lines = fill(remedy)
	if len(d.Sealed) > 0 {
		lines = append(lines, wrap("Sealed: ", atMost(d.Sealed), ".")...)
	}
	if len(d.LeftOut) > 0 {
		lines = append(lines, wrap("Left out: ", atMost(d.LeftOut), ".")...)
	}
	for _, why := range slices.Sorted(maps.Keys(d.Risks)) {
		lines = append(lines, wrap("Look again at ", atMost(d.Risks[why]), ":\n"+why+".")...)
	}
	lead := "As a last resort, "
	for _, resort := range d.LastResorts {
		lines, lead = append(lines, fill(lead+resort+".")...), "Or "
	}
	return lines
}

// header returns the comments that open the draft.
func (d *Draft) header(records int) string {
	var out strings.Builder
	fmt.Fprintf(&out, "# Drafted by 'sluice learn' from %d audit records. No clearance was raised.\n", records)
	out.WriteString("#   Its subjects and keys come from traffic, and may themselves be personal data: read it before you share it.\n")
	paragraph := func(lines []string) { out.WriteString("#\n# " + strings.Join(lines, "\n#   ") + "\n") }
	printable := func(lines []string) []string {
		for i, line := range lines {
			lines[i] = audit.Printable(line)
		}
		return lines
	}
	for _, decision := range d.Decisions {
		paragraph(printable(append(fill("DECIDE: "+decision.String()), decision.advice()...)))
	}
	for _, warning := range d.Warnings {
		paragraph(printable(fill("NOTE: " + warning)))
	}
	return out.String() + "\n"
}

// widestComment is how many characters the text of a comment may take on one line.
const widestComment = 120

// fill breaks text into lines between its words.
func fill(text string) (lines []string) { return breakBetween(strings.Fields(text)) }

// wrap joins items with commas, between start and end, and breaks the result into lines without splitting an item.
func wrap(start string, items []string, end string) []string {
	return breakBetween(strings.Split(start+strings.Join(items, ",\n")+end, "\n"))
}

func breakBetween(pieces []string) (lines []string) {
	for _, piece := range pieces {
		if last := len(lines) - 1; last >= 0 && len(lines[last])+len(piece) < widestComment {
			lines[last] += " " + piece
		} else {
			lines = append(lines, piece)
		}
	}
	return lines
}

// atMost cuts a long list short for the comments at the top of a draft. The JSON form of a decision has all of it.
func atMost(items []string) []string {
	const most = 40
	if len(items) <= most {
		return items
	}
	return append(items[:most:most], fmt.Sprintf("%d more", len(items)-most))
}

var earlierHeader = regexp.MustCompile(`\A# Drafted by 'sluice learn'.*\n(#(| DECIDE: .*|   \S.*| NOTE: .*)\n)*\n?`)

// withoutHeader drops the comments of an earlier draft, which are out of date.
func withoutHeader(text string) string { return earlierHeader.ReplaceAllString(text, "") }

// joinNames returns "a, b and c".
func joinNames(names []string) string {
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
	return strings.Join(names, "")
}
