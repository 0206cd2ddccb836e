package admin

import (
	"fmt"
	"net/url"
	"slices"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/subject"
)

var verdicts = []audit.Verdict{audit.Allowed, audit.Blocked, audit.Audited, audit.Declassified, audit.Redacted}

// Filter chooses flows. A flow must match some entry of every list that has any.
type Filter struct {
	Verdicts []string
	// Services match the sender, the receiver or the service that decided.
	Services []string
	// Subjects are patterns.
	Subjects []string
}

// Check returns why the filter could never match, or nil.
func (f Filter) Check() error {
	for _, verdict := range f.Verdicts {
		if !slices.Contains(verdicts, audit.Verdict(verdict)) {
			return fmt.Errorf("unknown verdict %q: use allowed, blocked, audited, declassified or redacted", verdict)
		}
	}
	for _, pattern := range f.Subjects {
		if err := subject.Check(pattern); err != nil {
			return fmt.Errorf("subject %q: %w", pattern, err)
		}
	}
	return nil
}

func parseFilter(query url.Values) Filter {
	return Filter{Verdicts: query["verdict"], Services: query["service"], Subjects: query["subject"]}
}

func (f Filter) query() url.Values {
	return url.Values{"verdict": f.Verdicts, "service": f.Services, "subject": f.Subjects}
}

// interest returns which records the filter can match, so that sidecars do not build records of allowed flows
// that nobody would see.
func (f Filter) interest() audit.Interest {
	if len(f.Verdicts) == 0 || slices.Contains(f.Verdicts, string(audit.Allowed)) {
		return audit.Everything
	}
	return audit.Notable
}

func (f Filter) matches(r audit.Record) bool {
	return emptyOrAny(f.Verdicts, func(verdict string) bool { return verdict == string(r.Verdict) }) &&
		emptyOrAny(f.Services, func(name string) bool { return name == r.Service || name == r.Sender || name == r.Receiver }) &&
		emptyOrAny(f.Subjects, func(pattern string) bool {
			if r.Action == "subscribe" || r.Action == "stream" {
				return subject.Overlaps(pattern, r.Subject) // the record's subject is a pattern too
			}
			return subject.Matches(pattern, r.Subject)
		})
}

func emptyOrAny(list []string, matches func(string) bool) bool {
	return len(list) == 0 || slices.ContainsFunc(list, matches)
}
