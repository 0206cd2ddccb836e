package learn

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/sluice/sluice/internal/audit"
)

// Decision is something in the draft that a person must settle: a service's
// releases, a flow that enforcement would block, or that nothing is protected.
type Decision struct {
	Service string `json:"service"`
	// Action is that of an audit record, "release" or "hold".
	Action string `json:"action"`
	// Subject and Peer may be several, with commas between them.
	Subject string `json:"subject"`
	Peer    string `json:"peer,omitempty"`
	Label   string `json:"label"`
	Rule    string `json:"rule"`
	// LeftOut names the fields and headers that the readers were sent and will not get.
	LeftOut []string `json:"left_out,omitempty"`
	// Remedy says what would allow the flow and keep its protection. LastResorts give that up.
	Remedy      string   `json:"remedy"`
	LastResorts []string `json:"last_resorts,omitempty"`
}

// The actions of a Decision that no record has.
const (
	release = "release"
	hold    = "hold"
)

var verbs = map[string]string{
	publish: "publishes %s on %s", reply: "replies with %s on %s", deliver: "receives %s on %s",
	subscribe: "subscribes for up to %s to %s", get: "gets a future of %s from %s", stream: "reads up to %s from %s",
}

// String returns the decision as one line that is safe to print.
func (d Decision) String() string {
	switch d.Action {
	case hold:
		return "nothing is labelled above " + d.Label + ", so enforcement would protect nothing"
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
	if d.Rule == "" {
		lines = append(lines, strings.ToUpper(d.Remedy[:1])+d.Remedy[1:]+".")
	} else {
		lines = append(lines, "Enforcement blocks this. If it is legal: "+d.Remedy+".")
	}
	if len(d.LeftOut) > 0 {
		lines = append(lines, "Left out: "+strings.Join(d.LeftOut, ", ")+".")
	}
	lead := "As a last resort, "
	for _, resort := range d.LastResorts {
		lines, lead = append(lines, lead+resort+"."), "Or "
	}
	return lines
}

// header returns the comments that open the draft.
func (d *Draft) header(records int) string {
	var out strings.Builder
	fmt.Fprintf(&out, "# Drafted by 'sluice learn' from %d audit records. No clearance was raised.\n", records)
	for _, decision := range d.Decisions {
		fmt.Fprintf(&out, "#\n# DECIDE: %s\n", decision)
		for _, line := range decision.advice() {
			fmt.Fprintf(&out, "#   %s\n", audit.Printable(line))
		}
	}
	for _, warning := range d.Warnings {
		fmt.Fprintf(&out, "#\n# NOTE: %s\n", audit.Printable(warning))
	}
	return out.String() + "\n"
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
