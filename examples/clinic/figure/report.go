package figure

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/sluice/sluice/internal/audit"
)

// Report is what came of a run.
type Report struct {
	Visits []Visit `json:"visits"`
	// Matches says that there are no Differences from the paper's figure.
	Matches     bool     `json:"matches"`
	Differences []string `json:"differences"`
}

// Visit is one patient's test, from the order to the result.
type Visit struct {
	Title   string `json:"title"`
	Patient string `json:"patient"`
	Future  string `json:"future"`
	Flows   []Flow `json:"flows"`
	// Learned maps each service to the result that it was signalled or could read.
	Learned map[string]string `json:"learned"`
}

const introduction = `A low service orders a test from the lab and passes the future to a proxy, which
signals the result to the patient and the personnel. Each has a sidecar.
`

// Print writes the report for a person to read.
func (r Report) Print(out io.Writer) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprint(table, introduction)
	for _, visit := range r.Visits {
		fmt.Fprintf(table, "\n%s, for %s\n", visit.Title, visit.Patient)
		fmt.Fprintln(table, "  FROM\tTO\tACTION\tSUBJECT\tLABEL\tVERDICT")
		for _, flow := range visit.Flows {
			verdict := string(flow.Verdict)
			if flow.Verdict == audit.Blocked {
				verdict = "BLOCKED"
			}
			if flow.Rule != "" {
				verdict += " by rule " + flow.Rule
			}
			fmt.Fprintf(table, "  %s\t%s\t%s\t%s\t%s\t%s\n", flow.From, flow.To, flow.Action, audit.Printable(flow.Subject), flow.Label, verdict)
		}
		if learners := slices.Sorted(maps.Keys(visit.Learned)); len(learners) > 0 {
			fmt.Fprintf(table, "  %q reached %s.\n", visit.Learned[learners[0]], strings.Join(learners, ", "))
		}
	}
	if r.Matches {
		fmt.Fprintln(table, "\nThe high result reached only those cleared for it; the low one reached everyone.")
	} else {
		fmt.Fprintln(table, "\nThis is NOT what should happen:")
	}
	for _, difference := range r.Differences {
		fmt.Fprintln(table, " ", audit.Printable(difference))
	}
	return table.Flush()
}
