package analysis

import (
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/sluice/sluice/internal/audit"
)

// Text returns the report for a person to read.
func (r *Report) Text() string {
	var out strings.Builder
	table := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "SERVICE\tCLEARANCE\tCAN KNOW\tWITHOUT A SIDECAR")
	safe := 0
	for _, name := range r.system.ServiceNames() {
		service, verdict := r.Services[name], "unsafe"
		if service.Safe {
			verdict, safe = "safe", safe+1
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s: %s\n", name, service.Clearance, service.Mark, verdict, service.Reason)
	}
	_ = table.Flush() // a strings.Builder takes every write
	r.writeReleases(&out)
	r.writeSecrets(&out)

	spaced := true
	for _, finding := range r.Findings {
		detailed := len(finding.Path) > 0 || finding.Fix != ""
		if spaced || detailed {
			out.WriteByte('\n')
		}
		spaced = detailed
		r.writeFinding(&out, finding)
	}
	fmt.Fprintf(&out, "\n%s (%d safe), %s, %s, %s\n", plural(len(r.Services), "service"), safe,
		plural(r.Count(Error), "error"), plural(r.Count(Warning), "warning"), plural(r.Count(Note), "note"))
	return out.String()
}

func (r *Report) writeFinding(out *strings.Builder, finding Finding) {
	if finding.Line > 0 {
		fmt.Fprintf(out, "%s:%d: ", r.system.File, finding.Line)
	}
	fmt.Fprintf(out, "%s: %s", finding.Severity, audit.Printable(finding.Message))
	if finding.Rule != "" {
		fmt.Fprintf(out, " [%s, rule %s]", finding.Kind, finding.Rule)
	}
	out.WriteByte('\n')
	for i, line := range finding.Path {
		lead := "then"
		if i == 0 {
			lead = "why:"
		}
		fmt.Fprintf(out, "    %s %s\n", lead, line)
	}
	if finding.Fix != "" {
		fmt.Fprintf(out, "    fix: %s\n", finding.Fix)
	}
}

func plural(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", count, noun)
}
