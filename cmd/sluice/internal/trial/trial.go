// Package trial checks a sluice.yaml against recorded traffic, for "sluice check --traffic". It says what each reader
// would get, and warns of mistakes that would cause no error at run time, such as a field that is silently lost.
package trial

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy"
)

// Report is the result of a trial.
type Report struct {
	Flows []*Flow `json:"flows"`
	// Warnings are faults of the file. Notes say what the logs could not show.
	Warnings []string `json:"warnings"`
	Notes    []string `json:"notes"`
}

// Flow is what would become of all that one service does on one pattern, for one reader.
type Flow struct {
	// Service is empty for a client without a sidecar.
	Service string `json:"service"`
	// Action is the flow's action as an audit record names it, such as "publish".
	Action  string `json:"action"`
	Subject string `json:"subject"`
	// Reader is empty if nobody with a sidecar reads it.
	Reader string `json:"reader,omitempty"`
	// Blocked has the rule and the fix for each reason why some of these messages would be blocked.
	Blocked []string `json:"blocked,omitempty"`
	// LeftOut, Sealed and Opened are as in an audit record, and Misfits says which values would not fit a release.
	LeftOut []string `json:"left_out,omitempty"`
	Sealed  []string `json:"sealed,omitempty"`
	Opened  []string `json:"opened,omitempty"`
	Misfits []string `json:"misfits,omitempty"`
}

// Run rehearses the traffic under system, as if no service were in audit mode.
func Run(ctx context.Context, logs *traffic.Traffic, system *config.System, options policy.Options) (*Report, error) {
	survey, err := logs.Survey(system)
	if err != nil {
		return nil, err
	}
	if len(survey.Messages) > 0 && !slices.ContainsFunc(survey.Messages, func(m *traffic.Message) bool { return m.Shape != nil }) {
		return nil, errors.New("no record in these logs says which fields its message had: give logs that sidecars wrote in audit mode")
	}
	rehearsal, err := survey.Rehearse(ctx, system, options)
	if err != nil {
		return nil, err
	}
	return &Report{Flows: flowsOf(rehearsal), Warnings: warnings(survey, rehearsal), Notes: notes(logs, survey)}, nil
}

func flowsOf(rehearsal *traffic.Rehearsal) []*Flow {
	found := map[[4]string]*Flow{}
	at := func(service, action, subject, reader string, block traffic.Block, noView string) *Flow {
		key := [4]string{service, subject, action, reader}
		found[key] = cmp.Or(found[key], &Flow{Service: service, Action: action, Subject: subject, Reader: reader})
		if block.Rule != "" {
			found[key].Blocked = union(found[key].Blocked, "rule "+block.Rule+": "+cmp.Or(noView, block.Fix))
		}
		return found[key]
	}
	for _, trip := range rehearsal.Trips {
		action := traffic.Publish
		if trip.IsReply {
			action = traffic.Reply
		}
		f := at(trip.Sender, action, trip.Pattern, trip.Reader, trip.Block, trip.NoView)
		f.LeftOut, f.Sealed, f.Opened = union(f.LeftOut, trip.LeftOut...), union(f.Sealed, trip.Sealed...), union(f.Opened, trip.Opened...)
		if trip.NoView != "" && len(trip.LeftOut) > 0 && !trip.IsControl {
			f.Misfits = union(f.Misfits, trip.NoView)
		}
	}
	for _, refusal := range rehearsal.Refusals {
		at(refusal.Flow.Service, refusal.Flow.Action, refusal.Pattern, "", refusal.Block, "")
	}
	flows := []*Flow{}
	for _, key := range slices.SortedFunc(maps.Keys(found), func(a, b [4]string) int { return slices.Compare(a[:], b[:]) }) {
		flows = append(flows, found[key])
	}
	return flows
}

func union(set []string, more ...string) []string {
	for _, item := range more {
		item = cmp.Or(item, "(body)")
		if at, isThere := slices.BinarySearch(set, item); !isThere {
			set = slices.Insert(set, at, item)
		}
	}
	return set
}

func notes(logs *traffic.Traffic, survey *traffic.Survey) []string {
	var found []string
	for _, m := range survey.Messages {
		if m.Shape == nil && m.Sender != "" {
			found = union(found, fmt.Sprintf("some messages of %s have no shape, and count as empty: give its log from audit mode", m.Sender))
		} else if m.Shape != nil && m.Shape.Partial {
			found = union(found, fmt.Sprintf("some messages of %s on %s have more fields or headers than a shape holds", m.Sender, m.Pattern))
		}
	}
	return slices.Concat([]string{}, logs.Warnings, found)
}

// Blocked counts the flows of which some part would be blocked.
func (r *Report) Blocked() (count int) {
	for _, f := range r.Flows {
		count += min(len(f.Blocked), 1)
	}
	return count
}

var verbs = map[string]string{
	traffic.Publish: "publishes on", traffic.Reply: "replies on", traffic.Deliver: "receives on",
	traffic.Subscribe: "subscribes to", traffic.Get: "gets a future from", traffic.Stream: "uses a stream of",
}

// Text returns the report for a terminal.
func (r *Report) Text() string {
	var lines []string
	for rest := r.Flows; len(rest) > 0; {
		heading, end := rest[0].heading(), 1
		for end < len(rest) && rest[end].heading() == heading {
			end++
		}
		lines, rest = append(append(lines, heading), byReader(rest[:end])...), rest[end:]
	}
	lines = append(lines, "")
	for _, warning := range r.Warnings {
		lines = append(lines, "warning: "+warning)
	}
	for _, note := range r.Notes {
		lines = append(lines, "note: "+note)
	}
	var out strings.Builder
	for _, line := range lines {
		out.WriteString(audit.Printable(line) + "\n")
	}
	return out.String() + fmt.Sprintf("flows: %d, blocked: %d, warnings: %d\n", len(r.Flows), r.Blocked(), len(r.Warnings))
}

func (f *Flow) heading() string {
	return cmp.Or(f.Service, "a client without a sidecar") + " " + verbs[f.Action] + " " + f.Subject
}

// byReader returns the report's lines for flows with one heading. Readers with the same outcome are listed together.
func byReader(flows []*Flow) (lines []string) {
	for len(flows) > 0 {
		fate, readers := flows[0].fate(), []string{}
		flows = slices.DeleteFunc(slices.Clone(flows), func(f *Flow) bool {
			isSame := slices.Equal(f.fate(), fate)
			if isSame && f.Reader != "" {
				readers = append(readers, f.Reader)
			}
			return isSame
		})
		for _, line := range fate {
			if len(readers) > 0 {
				line = "to " + strings.Join(readers, ", ") + ": " + line
			}
			lines = append(lines, "  "+line)
		}
	}
	return lines
}

func (f *Flow) fate() (lines []string) {
	for _, block := range f.Blocked {
		lines = append(lines, "blocked by "+block)
	}
	for _, list := range []struct {
		name  string
		paths []string
	}{{"left out ", f.LeftOut}, {"sealed ", f.Sealed}, {"opened ", f.Opened}} {
		const mostOnOneLine = 6
		for some := range slices.Chunk(list.paths, mostOnOneLine) {
			lines = append(lines, list.name+strings.Join(some, ", "))
		}
	}
	switch lines = append(lines, f.Misfits...); {
	case len(lines) > 0:
		return lines
	case f.Reader == "":
		return []string{"passes"}
	}
	return []string{"whole"}
}
