package door

import (
	"bytes"
	"strconv"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/crypt"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// carriedViews is the views that came with the message in hand.
type carriedViews struct {
	all []wire.View
	// trailer is those of their bodies that followed the message's.
	trailer []byte
	// resized holds the message's header lines, if the size in them had to be corrected.
	resized []byte
}

// viewMemory is reused from view to view.
type viewMemory struct {
	whole arrival
	// onBus is the whole's header lines and payload as the server passed them on.
	onBus                              policy.Message
	opener                             crypt.Opener
	own, lines, body, skipped, resized []byte
}

// stampOf reads the stamp among a message's Sluice-* lines.
func (f *frame) stampOf(own []byte) *judge.Stamp {
	own, _ = wire.CutViews(own)
	return f.judge.Stamp(wire.WithoutCipherLines(own))
}

// readStamp reads a message's Sluice-* lines, and takes its views off its body. A
// message whose views are malformed cannot be told from them, and so flows nowhere.
func (f *frame) readStamp(own []byte, payload, lines *[]byte) *judge.Stamp {
	views := &f.carried
	if views.all = views.all[:0]; f.lastStamp.stamp != nil && bytes.Equal(own, f.lastStamp.own) {
		return f.lastStamp.stamp
	}
	own, viewLines := wire.CutViews(own)
	stamp := f.judge.Stamp(wire.WithoutCipherLines(own))
	if len(viewLines) == 0 && !stamp.Trailing {
		if !stamp.Encrypted { // whose lines seldom repeat
			f.lastStamp.own, f.lastStamp.stamp = append(f.lastStamp.own[:0], own...), stamp
		}
		return stamp
	}
	var wellFormed bool
	views.all, wellFormed = wire.AppendViews(views.all, viewLines)
	size := 0
	for i := range views.all {
		size += max(views.all[i].Trailing, 0)
	}
	stated, headersOnly := statedSize(*lines, *payload)
	if !headersOnly {
		stated = len(*payload)
	}
	switch {
	case !wellFormed || !stamp.Present || stamp.Trailing != (size > 0) && !stamp.Encrypted || size > stated:
		views.all = views.all[:0]
		return judge.Unreadable
	case !headersOnly:
		*payload, views.trailer = (*payload)[:stated-size], (*payload)[stated-size:]
	case size > 0:
		views.resized = appendResized(views.resized[:0], *lines, stated-size)
		*lines = views.resized
	}
	return stamp
}

// statedSize returns the size of a body that a headers-only consumer left out.
func statedSize(lines, payload []byte) (size int, headersOnly bool) {
	if len(payload) > 0 {
		return 0, false
	}
	for name, value := range wire.Fields(lines) {
		if string(name) == wire.SizeHeader {
			size, headersOnly = wire.ParseSize(value), true // the server's comes last
		}
	}
	return size, headersOnly
}

// appendResized appends lines with another size of the body in them, or none for a negative one.
func appendResized(out, lines []byte, size int) []byte {
	for line := range bytes.Lines(lines) {
		if !bytes.HasPrefix(line, []byte(wire.SizeHeader+":")) {
			out = append(out, line...)
		}
	}
	if size < 0 {
		return out
	}
	return append(strconv.AppendInt(append(out, wire.SizeHeader+": "...), int64(size), 10), "\r\n"...)
}

// face returns the kind of view that is in hand, or "".
func (in *arrival) face() string {
	if in.trimmed {
		return wire.PartView
	}
	return in.stamp.View
}

// decide makes the face in hand the one that the service gets, and returns the verdict
// on it: the whole if it may have that, or else the highest view that it may have.
func (d *ToService) decide(in *arrival) *Verdict {
	in.trimmed, in.stamp = false, d.readStamp(in.own, &in.flow.Payload, &in.flow.Header)
	in.closed, in.cipherLines = false, in.own
	lines, payload := in.flow.Header, in.flow.Payload
	whole := d.openAndJudge(in, &d.opener)
	if whole.Rule == "" {
		return whole
	}
	tooHigh := whole.Rule == policy.RuleClearance || whole.Rule == policy.RuleFuture || whole.Rule == policy.RuleInterface || d.isAboveKeys(in, whole)
	if !tooHigh || whole.Label.IsUnknown() || in.way == failedFuture {
		return whole
	}
	d.view.whole, d.view.onBus.Header, d.view.onBus.Payload = *in, lines, payload
	view := d.pickView(in, &d.view.whole)
	if view != nil && (!d.judge.Service.Audit || !whole.Pass) {
		return view
	}
	if *in = d.view.whole; view != nil {
		return d.judge.WithLabel(view, whole) // audit mode changes no message
	}
	return whole
}

// pickView returns the verdict on the view that it leaves in hand, or nil if none passes.
func (d *ToService) pickView(in, whole *arrival) *Verdict {
	var picked *Verdict
	for i, start, opened := 0, 0, 0; i < len(d.carried.all) && picked == nil && opened < maxViewsOpened; i++ {
		view := &d.carried.all[i]
		if d.takeCarried(in, whole, view, start) {
			switch verdict := d.openAndJudge(in, &d.view.opener); {
			case verdict.Rule == "":
				picked = verdict
			case verdict.Rule == report.RuleEncryption && !d.isAboveKeys(in, verdict):
				return verdict
			case in.stamp.Encrypted && !in.closed:
				opened++
			}
		}
		start += max(view.Trailing, 0)
	}
	if picked != nil && d.judge.Service.Clearance.FlowsTo(picked.Label) {
		return picked
	}
	carried := *in
	if d.takeTrimmed(in, whole) {
		if verdict := d.judgeFace(in); verdict.Rule == "" && (picked == nil || !verdict.Label.FlowsTo(picked.Label)) {
			return verdict
		}
	}
	*in = carried
	return picked
}

// takeCarried puts in hand a view that came with the message, and reports whether it
// can be read. Start is its place in the trailer. Of the whole it keeps only what the server added.
func (d *ToService) takeCarried(in, whole *arrival, view *wire.View, start int) bool {
	memory := &d.view
	*in = *whole
	memory.own = view.AppendStamp(memory.own[:0])
	in.status, in.stamp, in.closed = nil, d.judge.Stamp(memory.own), false
	var linesOK, bodyOK bool
	memory.lines, linesOK = view.AppendLines(memory.lines[:0], in.stamp.Encrypted)
	memory.body, bodyOK = view.AppendBody(memory.body[:0])
	if !linesOK || !bodyOK || in.stamp.View == "" {
		return false
	}
	d.lowerFuture(in)
	_, headersOnly := statedSize(memory.onBus.Header, memory.onBus.Payload)
	memory.skipped = append(memory.skipped[:0], view.Sent...)
	for line := range bytes.Lines(memory.onBus.Header) {
		name, _, _ := bytes.Cut(line, []byte(":"))
		if name = bytes.TrimSpace(name); !streams.IsAddedByServer(name) || crossOut(memory.skipped, name) {
			continue
		}
		if string(name) != wire.SizeHeader {
			memory.lines = append(memory.lines, line...)
		} else {
			memory.lines = appendResized(memory.lines, nil, max(view.Trailing, len(memory.body)))
		}
	}
	in.cipherLines, in.flow.Header = wire.CutCipherLines(memory.lines)
	switch in.flow.Payload = memory.body; {
	case headersOnly:
		in.flow.Payload = nil
	case view.Trailing >= 0:
		in.flow.Payload = d.carried.trailer[start : start+view.Trailing]
	}
	return true
}

// crossOut blanks the first occurrence of name in a list with a comma after each, and reports whether there was one.
func crossOut(list, name []byte) bool {
	for item := range bytes.SplitSeq(list, []byte(",")) {
		if bytes.Equal(item, name) {
			clear(item)
			return true
		}
	}
	return false
}

// lowerFuture makes a view of a future carry the context of its call in place of the
// whole's label, if the record says what that is.
func (d *ToService) lowerFuture(in *arrival) {
	if in.way != future {
		return
	}
	if context := wire.Get(in.own, wire.ContextHeader); context != nil {
		in.carried = d.judge.Parse(string(context))
	}
}

// takeTrimmed puts in hand the message without the declared fields that the service
// is not cleared for, and reports whether that is a view of it.
func (d *ToService) takeTrimmed(in, whole *arrival) bool {
	j, isReply := d.judge, whole.way == reply || whole.way == future
	terms := j.Terms(whole.flow.Subject)
	// Anyone can send a ciphertext again under another subject's terms, so only its sender may lower it.
	if whole.stamp.Encrypted || len(terms.Fields(isReply)) == 0 || !isReply && !terms.HasView {
		return false
	}
	*in = *whole
	part, err := d.trimmer.Without(terms.FormatOf(isReply), terms.Fields(isReply), in.flow.Payload, j.Service.Clearance)
	if err != nil {
		return false
	}
	d.lowerFuture(in)
	in.rest, in.trimmed, in.leftOut = d.restOf(whole, terms, isReply).Join(part.Label), true, part.LeftOut
	if _, headersOnly := statedSize(in.flow.Header, in.flow.Payload); headersOnly {
		// The size would tell of the fields, and that of the view cannot be known.
		d.view.resized = appendResized(d.view.resized[:0], in.flow.Header, -1)
		in.flow.Header = d.view.resized
		return true
	}
	in.flow.Payload = part.Body
	return part.LeftOut.Hash != 0
}

// restOf returns the label of all that lies outside a message's declared fields.
func (f *frame) restOf(in *arrival, terms *config.Terms, isReply bool) labels.Label {
	stamp, floor := in.stamp, terms.Level
	if isReply {
		floor = terms.Returns
	}
	if !stamp.Present && in.way == reply {
		_, floor = f.declaredReply(in.back, in.flow.Payload)
	}
	rest := stamp.Label
	if sender := f.judge.System.Service(stamp.From); stamp.HasRest {
		rest = stamp.Rest
	} else if !isReply && sender != nil && !sender.Audit && (sender.Labelling == config.Declared || sender.Clearance.FlowsTo(terms.View)) {
		// A stamp without that part says as much, if its sender's label can only have come from the subject.
		rest = rest.Meet(terms.Limit)
	}
	// The fields that are declared now must account for the rest of the stamp.
	held := f.finder.Held(terms.FormatOf(isReply), terms.Fields(isReply), in.flow.Payload)
	if len(in.flow.Payload) > 0 && !stamp.Label.FlowsTo(rest.Join(floor).Join(held)) {
		rest = stamp.Label
	}
	return rest.Join(floor)
}
