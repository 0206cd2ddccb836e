package doctor

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/audit"
)

// Status is the outcome of one check.
type Status string

// Only Failed means that the sidecar would not work.
const (
	Passed Status = "ok"
	Warned Status = "warning"
	Failed Status = "failed"
)

// Check is one thing that was tried. Unless it passed, Detail has the cause and the fix.
type Check struct {
	Name   string `json:"name"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
}

// Permissions are subjects to allow for one user.
type Permissions struct {
	Publish   []string `json:"publish,omitempty"`
	Subscribe []string `json:"subscribe,omitempty"`
}

// Report is what a visit found.
type Report struct {
	Checks []Check `json:"checks"`
	// Missing lists the permissions that the sidecar's user lacks, and FuturesMissing those of the futures
	// store's user, if that is a different one.
	Missing        Permissions `json:"missing"`
	FuturesMissing Permissions `json:"futures_missing"`
}

// Add records a check that failed with err, or else passed with the given detail.
func (r *Report) Add(name string, err error, passed string) {
	if err != nil {
		r.note(name, Failed, "%v", err)
	} else {
		r.note(name, Passed, "%s", passed)
	}
}

func (r *Report) note(name string, status Status, format string, args ...any) {
	r.Checks = append(r.Checks, Check{name, status, fmt.Sprintf(format, args...)})
}

// Failed reports whether any check did.
func (r *Report) Failed() bool {
	return slices.ContainsFunc(r.Checks, func(c Check) bool { return c.Status == Failed })
}

// String is the report for a terminal.
func (r *Report) String() string {
	var out strings.Builder
	for _, check := range r.Checks {
		fmt.Fprintf(&out, "%-8s %-20s %s\n", check.Status, check.Name, audit.Printable(strings.ReplaceAll(check.Detail, "\n", "; ")))
	}
	r.Missing.print(&out, "the sidecar's user")
	r.FuturesMissing.print(&out, "the futures user")
	return out.String()
}

func (p Permissions) print(out *strings.Builder, user string) {
	if len(p.Publish)+len(p.Subscribe) == 0 {
		return
	}
	fmt.Fprintf(out, "\nAllow these for %s, and take them off any deny list:\n", user)
	for i, subjects := range [][]string{p.Publish, p.Subscribe} {
		quoted := make([]string, len(subjects))
		for i, each := range subjects {
			quoted[i] = strconv.Quote(each)
		}
		if len(quoted) > 0 {
			fmt.Fprintf(out, "  %s: [\n    %s\n  ]\n", []string{"publish", "subscribe"}[i], strings.Join(quoted, ",\n    "))
		}
	}
}
