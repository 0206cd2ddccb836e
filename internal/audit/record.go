// Package audit carries records of flows from sidecars to the audit log and to
// live viewers, without ever stalling traffic.
package audit

import "time"

// Verdict is what became of a flow.
type Verdict string

// The verdicts. Audited is a flow that enforcement would have blocked, and Redacted one that has a view.
const (
	Allowed      Verdict = "allowed"
	Blocked      Verdict = "blocked"
	Audited      Verdict = "audited"
	Declassified Verdict = "declassified"
	Redacted     Verdict = "redacted"
)

// Record describes one decision. It never holds a payload or a credential.
// Subject, Queue, Reason and the name of the other party are untrusted text.
type Record struct {
	Time time.Time `json:"time"`
	// Service is the one whose sidecar decided.
	Service string `json:"service"`
	Action  string `json:"action"`
	// Sender and Receiver are empty when unknown, or a client without a sidecar.
	Sender   string `json:"sender,omitempty"`
	Receiver string `json:"receiver,omitempty"`
	// Subject is, for a reply, the subject that was requested.
	Subject string `json:"subject"`
	// Reply is set for the delivery of a reply.
	Reply    bool    `json:"reply,omitempty"`
	Queue    string  `json:"queue,omitempty"`
	Label    string  `json:"label"`
	Verdict  Verdict `json:"verdict"`
	Rule     string  `json:"rule,omitempty"`
	Reason   string  `json:"reason,omitempty"`
	Revision string  `json:"revision"`
	Future   string  `json:"future,omitempty"`
	TraceID  string  `json:"trace_id,omitempty"`
	// LeftOut names the paths that a view lacks, with ", " between them.
	LeftOut string `json:"left_out,omitempty"`
	// Sealed, Opened and NotOpened name the paths of sealed values in the same way. Reason says why one was not opened.
	Sealed    string `json:"sealed,omitempty"`
	Opened    string `json:"opened,omitempty"`
	NotOpened string `json:"not_opened,omitempty"`
	// NoView says why no view was made, although a release or a declared field called for one.
	NoView string `json:"no_view,omitempty"`
	// ViewOnly is set if the whole message was not sent, so that even cleared services get a view.
	ViewOnly bool `json:"view_only,omitempty"`
	// Shape is set on what a service in audit mode sends. A Log writes each one once.
	Shape *Shape `json:"shape,omitempty"`
}
