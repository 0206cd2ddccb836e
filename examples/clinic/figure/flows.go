package figure

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
)

// theFuture stands for the visit's future as the receiver or sender of a flow.
const theFuture = "(future)"

// Flow is one message, with the verdict that it ended with.
type Flow struct {
	From string `json:"from"`
	To   string `json:"to"`
	// Action is call, reply, publish or get.
	Action  string        `json:"action"`
	Subject string        `json:"subject"`
	Label   string        `json:"label"`
	Verdict audit.Verdict `json:"verdict"`
	Rule    string        `json:"rule,omitempty"`
}

func (f Flow) String() string {
	return strings.TrimSpace(fmt.Sprintf("%s -> %s %s %s %s %s %s", f.From, f.To, f.Action, f.Subject, f.Label, f.Verdict, f.Rule))
}

// flowsOf turns the sidecars' decisions into flows. A message that both ends
// judged is one flow, with the receiver's verdict.
func flowsOf(records []audit.Record) []Flow {
	flows := []Flow{}
	for _, record := range records {
		flow := Flow{record.Sender, record.Receiver, record.Action, record.Subject, record.Label, record.Verdict, record.Rule}
		switch {
		case record.Action == "deliver":
			flow.Action = "publish"
		case record.Action == "subscribe" && record.Verdict == audit.Allowed:
			continue
		case record.Future == "":
		case record.Action == "publish":
			flow.Action = "call"
		case record.Action == "reply":
			flow.To = theFuture
		case record.Action == "get":
			flow.From = theFuture
		}
		sent := slices.IndexFunc(flows, func(earlier Flow) bool {
			return record.Action == "deliver" && earlier.Verdict == audit.Allowed &&
				earlier.From == flow.From && earlier.To == flow.To && earlier.Subject == flow.Subject
		})
		if sent < 0 {
			flows = append(flows, flow)
			continue
		}
		flow.Action = flows[sent].Action
		flows[sent] = flow
	}
	return flows
}

// arrange puts flows in the order of the figure, since sidecars decide at the same
// time. Flows that the figure lacks come last.
func arrange(flows, figure []Flow) {
	place := func(flow Flow) int {
		index := slices.IndexFunc(figure, func(f Flow) bool { return f.To == flow.To && f.Action == flow.Action && f.Subject == flow.Subject })
		if index < 0 {
			return len(figure)
		}
		return index
	}
	slices.SortFunc(flows, func(a, b Flow) int {
		return cmp.Or(cmp.Compare(place(a), place(b)), strings.Compare(a.String(), b.String()))
	})
}
