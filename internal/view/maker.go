// Package view makes the views of a message: its faces at lower labels, which
// have only what the sender's releases list.
package view

import (
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/fields"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/labels"
)

// Message is what a service sends.
type Message struct {
	// Subject is, for a reply, the subject that was requested.
	Subject []byte
	IsReply bool
	// Header holds "Name: value\r\n" lines, without status line or Sluice-* headers.
	Header, Body []byte
}

// View is one face of a message.
type View struct {
	Label        labels.Label
	Header, Body []byte
	// Whole is set if nothing was left out. Header and Body are then the message's own.
	Whole   bool
	LeftOut fields.LeftOut
}

// Maker holds working memory. It is for one goroutine, and its zero value works.
type Maker struct {
	plan    *plan
	matched []*entry
	// work is made on first use, so that a connection without releases pays for none of it.
	work *work
}

// work is the making of one message's views.
type work struct {
	Message
	system *config.System
	terms  *config.Terms
	whyNot string

	headers headers
	tree    format.Tree
	// parsed is set once the body has been read, and unreadable says why that failed.
	parsed     bool
	unreadable string
	reasons    map[error]string

	filter  filter
	finder  fields.Finder
	applied []*entry
	labels  []labels.Label
	drafts  []draft
	views   []View
}

// draft is the memory of one view.
type draft struct {
	header, body []byte
	marks        []format.Action
	leftOut      [][]byte
}

const matchInHeader = "no release applies: a header that the server acts on, such as Nats-Msg-Id, matches never_release"

// match reports whether any release of the service names the subject.
func (m *Maker) match(service *config.Service, subject []byte, isReply bool) bool {
	if len(service.Releases) == 0 {
		return false
	}
	if m.plan == nil || m.plan.service != service {
		m.plan = compile(service)
	}
	m.matched = m.plan.appendMatches(m.matched[:0], subject, isReply)
	return len(m.matched) > 0
}

// Matched returns a number that stands for the releases which named the last subject.
func (m *Maker) Matched() (id int) {
	for _, e := range m.matched {
		id = 31*id + e.order + 1
	}
	return id
}

// Make returns one view for each label that the service releases the message to,
// each before any whose label flows to its own. They hold until the next call.
// If a release names the subject and does not apply, whyNot says why, and quotes
// nothing of the message.
func (m *Maker) Make(system *config.System, service *config.Service, message Message) (views []View, whyNot string) {
	if !m.match(service, message.Subject, message.IsReply) {
		return nil, ""
	}
	if m.work == nil {
		m.work = &work{reasons: map[error]string{}}
	}
	w := m.work
	w.Message, w.system, w.terms = message, system, system.Terms(message.Subject)
	w.whyNot, w.parsed, w.labels, w.views = "", false, w.labels[:0], w.views[:0]
	if w.headers.parse(message.Header); w.headers.steersWithAMatch(system.NeverRelease) {
		// Hidden, all message IDs would be one, and the server would drop the messages as duplicates.
		return nil, matchInHeader
	}
	for _, e := range m.matched {
		if label := w.labelOf(e); !slices.Contains(w.labels, label) {
			at := slices.IndexFunc(w.labels, func(other labels.Label) bool { return other.FlowsTo(label) })
			if at < 0 {
				at = len(w.labels)
			}
			w.labels = slices.Insert(w.labels, at, label)
		}
	}
	for i, label := range w.labels {
		if i == len(w.drafts) {
			w.drafts = append(w.drafts, draft{})
		}
		w.makeView(&w.drafts[i], label, m.matched)
	}
	return w.views, w.whyNot
}

// labelOf keeps a wide pattern from releasing below the level of one subject in it.
func (w *work) labelOf(e *entry) labels.Label {
	if w.IsReply {
		return e.To
	}
	return e.To.Join(w.terms.Level)
}

// makeView adds up the entries for one label.
func (w *work) makeView(d *draft, label labels.Label, matched []*entry) {
	if cap(d.body) > 16*len(w.Body)+1<<16 {
		*d, w.filter = draft{}, filter{} // what one large message took
	}
	w.applied, d.marks = w.applied[:0], d.marks[:0]
	body := format.Drop
	for _, e := range matched {
		if w.labelOf(e) != label {
			continue
		}
		mark, why := w.apply(e, d, label)
		if why == "" {
			w.applied, body = append(w.applied, e), max(body, mark)
		} else if w.whyNot == "" || why != e.unmet { // an unmet when is the least of surprises
			w.whyNot = why
		}
	}
	if len(w.applied) == 0 {
		return
	}
	never := w.system.NeverRelease
	d.header, d.leftOut = w.headers.appendView(d.header[:0], d.leftOut[:0], w.applied, never)
	view := View{Label: label, Header: d.header, Body: w.Body}
	omissions := fields.Omissions{Headers: d.leftOut, Never: never}
	switch {
	case body == format.Keep:
	case len(d.marks) > 0:
		omissions.Tree, omissions.Marks = &w.tree, d.marks
	default:
		d.body = append(d.body[:0], format.Withheld...)
		view.Body, omissions.Body = d.body, true
	}
	view.LeftOut = w.finder.LeftOut(omissions)
	if view.Whole = view.LeftOut.Hash == 0; view.Whole {
		view.Header = w.Header
	} else if omissions.Tree != nil {
		d.body = w.tree.Append(d.body[:0], format.Edits{Actions: d.marks})
		view.Body = d.body
	}
	w.views = append(w.views, view)
}
