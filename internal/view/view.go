// Package view decides what lower services get of a message. [Maker.Make] turns the
// rules in sluice.yaml and one message into its views, and [Opener.Open] turns sealed
// text back into values. Both are functions of their arguments alone: they know nothing
// of sockets or policies, and change nothing that they are given.
//
// A view has two kinds of source. The sender's releases list what it may hold (grant.go).
// And where a message is high only through its declared fields, a view may hold all the
// rest (remainder.go). The view for a clearance adds up every source at or below it.
//
// An entry is a release or a profile's envelope. "The team" is whoever wrote sluice.yaml,
// as against the author of a profile. To conceal is to hide or to blank. A value is known
// by its number in the body's [format.Tree].
package view

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/labels"
)

// Message is what views are made of.
type Message struct {
	// Subject is, for a reply, the subject that was requested.
	Subject []byte
	IsReply bool
	// Terms starts with the terms of Subject. For a reply, those of the subjects that the request was
	// forwarded from follow. The declared fields of all of them count.
	Terms []*config.Terms
	// Body has the header lines too, without status line or Sluice-* headers.
	Body *format.Body
	// Label is that of the whole message, and Rest is the label of everything except its declared fields.
	Label, Rest labels.Label
	// Keys seals values. It holds only the secrets that the sidecar is cleared for.
	Keys *seal.Keys
	// IsStored is set when a reader's sidecar makes a view of stored data. A value that
	// cannot be sealed is then left out, where it would otherwise stop every view.
	IsStored bool
	// IsBodyCutOff is set when a consumer was sent the headers alone. The body could hold any field.
	IsBodyCutOff bool
	// OnlyWhole asks only for views of the kind Whole, which leave nothing out.
	OnlyWhole bool
}

// Kind says how a view differs from its message.
type Kind uint8

// The kinds.
const (
	// Part leaves something out.
	Part Kind = iota
	// Sealed leaves nothing out, but has sealed text in place of some values.
	Sealed
	// Whole is the message itself, byte for byte, at a lower label.
	Whole
)

// View is a message as some lower services get it.
type View struct {
	// Label is that of everything in the view. Context is the label of everything in it except its declared
	// fields.
	Label, Context labels.Label
	Kind           Kind
	Header, Body   []byte
	// Content is a number that is the same for two views of a message exactly if their bytes are.
	Content int
	// Changes names what was left out or sealed.
	Changes Changes

	// weight orders the views: one that holds all that another does, and more, weighs more.
	weight int
}

// Result is the views of one message. It holds until the Maker's next call.
type Result struct {
	// Views is sorted with the one that reveals most first. So the first that a reader is cleared for is the
	// best for it.
	Views []View
	// WhyNot says why a release or a declared field gave no view. It may name a field, and never quotes a
	// value.
	WhyNot string
	// IsExpected is set if WhyNot is only that the message does not meet a release's when.
	IsExpected bool
	// Releases is a hash that identifies the set of releases which name the subject.
	Releases int
	// Sealed has the secret of each value that was sealed.
	Sealed []*config.Secret
}

// Maker holds working memory. It is for one goroutine, and its zero value works.
type Maker struct {
	// work is made on first use, so that a connection without views pays for none of it.
	work *work
}

// work is the state of making one message's views.
type work struct {
	Message
	Result
	rules *Rules

	headers headers
	// tree is nil until the body has been read, and if it has no fields. unreadable then says why.
	tree       *format.Tree
	unreadable string
	// unread is an inner body that cannot be read and that a view should have held, or 0.
	unread   int
	declared Finder
	// traits has an entry for each value of tree.
	traits []trait
	// parents is filled by [work.parent] on first use, and isLost by [work.protectedChooser].
	parents []int32
	isLost  []bool

	matches   []match
	envelopes []envelopeUse
	grants    []grant
	filter    filter
	paths     format.Finder
	sealer    sealer
	drafts    []draft
	pathSet   pathSet
}

// draft is one view in the making, with memory that is reused.
type draft struct {
	selection
	header, body []byte
}

// Make returns a view for each of the clearances that has any source. Clearances with the same sources share one.
// The caller leaves out the clearances that can have the whole message.
func (m *Maker) Make(rules *Rules, message *Message, clearances []labels.Label) *Result {
	if m.work == nil || cap(m.work.traits) > 16*len(message.Body.Data())+1<<16 { // let go of what one large message took
		m.work = new(work)
	}
	w := m.work
	w.begin(rules, message)
	for i := range w.grants {
		w.applyGrant(&w.grants[i])
	}
	// A header that only an earlier subject of the request seals is sealed if a view has it, but is not
	// added to one (see sealedValue.isPassedOn). So the grants must not know of it.
	w.headers.findSealed(w.declared.fields[w.declared.ownSealed:])
	for _, clearance := range clearances {
		if whyNot := w.addView(clearance); whyNot != "" {
			// A reader must not get less than a lower one, so if one view fails there are none.
			w.Result = Result{Views: w.Views[:0], WhyNot: whyNot, Releases: w.Releases, Sealed: w.Sealed[:0]}
			break
		}
	}
	w.explainUnread()
	slices.SortStableFunc(w.Views, func(a, b View) int { return cmp.Compare(b.weight, a.weight) })
	for i := range w.Views {
		view := &w.Views[i]
		view.Content = slices.IndexFunc(w.Views[:i+1], func(other View) bool {
			return bytes.Equal(other.Body, view.Body) && bytes.Equal(other.Header, view.Header)
		})
	}
	return &w.Result
}

func (w *work) begin(rules *Rules, message *Message) {
	w.Message, w.rules = *message, rules
	w.Result = Result{Views: w.Views[:0], Sealed: w.Sealed[:0]}
	w.tree, w.unreadable, w.unread = nil, "", 0
	w.sealer.reset()
	w.headers.parse(w.Body.Header(), w.IsStored)
	w.declared.find(w.Terms, w.IsReply, w.Body)
	w.headers.findSealed(w.declared.fields[:w.declared.ownSealed])
	if w.declared.inBody {
		w.readBody()
	}
	w.findGrants()
}

// readBody reports whether the body has fields, which it reads at the first call.
func (w *work) readBody() bool {
	if w.tree != nil {
		return true
	}
	switch tree, err := w.Body.Tree(); {
	case err != nil:
		w.unreadable = err.Error()
	case tree.Kind(0) < format.Object:
		w.unreadable = "has no fields"
	default:
		w.tree, w.parents = tree, w.parents[:0]
		w.traits = zeroed(w.traits, tree.Len())
		for _, value := range w.declared.sealed {
			if !value.isPassedOn {
				w.traits[value.node] = value.trait
			}
		}
	}
	return w.tree != nil
}

// explain notes why a source gave no view. It keeps the first reason that was not expected, or else the first of all.
func (w *work) explain(why string, isExpected bool) {
	if w.WhyNot == "" || w.IsExpected && !isExpected {
		w.WhyNot, w.IsExpected = why, isExpected
	}
}

// addView adds the view for a clearance, if it has a source and is new. It returns why the message may have no view at all, or "".
func (w *work) addView(clearance labels.Label) (whyNot string) {
	view, hasSource := View{}, false
	remainder, hasRemainder := w.remainderFor(clearance)
	if hasRemainder {
		view.Label, view.Context, hasSource = remainder, w.Rest, true
	}
	for i := range w.grants {
		if g := &w.grants[i]; w.isSourceFor(g, clearance) {
			view.Label, view.Context, hasSource = view.Label.Join(g.label), view.Context.Join(g.label), true
		}
	}
	// A view is made from exactly the sources at or below its label, so two views with the same label are the
	// same.
	if !hasSource || slices.ContainsFunc(w.Views, func(other View) bool { return other.Label == view.Label }) {
		return ""
	}
	if len(w.Views) == len(w.drafts) {
		w.drafts = append(w.drafts, draft{})
	}
	d := &w.drafts[len(w.Views)]
	d.reset(len(w.headers.all))
	if hasRemainder {
		w.selectRemainder(&d.selection, clearance)
	}
	for i := range w.grants {
		if g := &w.grants[i]; w.isSourceFor(g, clearance) {
			d.add(&g.selection)
		}
	}
	w.keepNothingClear(&d.selection)
	if view.Kind, view.weight = d.measure(w.tree); w.OnlyWhole && view.Kind != Whole {
		return ""
	}
	return w.finish(view, d)
}

// isSourceFor reports whether a grant adds to the view for a clearance. A grant with a label that the subject
// may not carry is left out, or the whole view would be refused, with all that the other sources give.
func (w *work) isSourceFor(g *grant, clearance labels.Label) bool {
	return g.applies && g.label.FlowsTo(clearance) && (w.IsReply || g.label.FlowsTo(w.Terms[0].Limit))
}

// finish seals the values of a draft that need it, writes the view, and adds it to the result.
func (w *work) finish(view View, d *draft) (whyNot string) {
	if whyNot = cmp.Or(w.checkStrict(&d.selection), w.seal(&d.selection)); whyNot != "" {
		return whyNot
	}
	if w.IsStored { // a value may have been left out just now
		view.Kind, view.weight = d.measure(w.tree)
	}
	view.Header, view.Body = w.Body.Header(), w.Body.Data()
	if view.Kind != Whole {
		d.header = w.headers.append(d.header[:0], d.headers)
		view.Header, view.Changes = d.header, w.changesOf(&d.selection)
	}
	switch {
	case view.Kind == Whole || d.text == format.Keep:
	case len(d.values) > 0:
		d.body = w.tree.Append(d.body[:0], format.Edits{Actions: d.values, Replacements: w.sealer.replacements})
		view.Body = d.body
	case d.text == format.Hide:
		d.body = append(d.body[:0], format.Withheld...)
		view.Body = d.body
	default:
		view.Body = nil
	}
	w.Views = append(w.Views, view)
	return ""
}

// zeroed returns a slice of n zero values, in the memory of old if that will do.
func zeroed[T any](old []T, n int) []T {
	fresh := slices.Grow(old[:0], n)[:n]
	clear(fresh)
	return fresh
}
