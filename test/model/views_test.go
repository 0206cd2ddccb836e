package model

import (
	"slices"
	"strings"
)

// secretField is the one field that no release lists.
const secretField = `,"p":1`

// face is a message, or a view of it.
type face struct {
	body  string
	label label
	// isPart is set for a view that leaves something out.
	isPart bool
	// misfits is set if a receiver can tell that it breaks its subject's terms.
	misfits bool
	// text is the sealed text in it, if any, and on its subject. IsStored is set once a stream has it.
	text     sealedText
	on       *subject
	isStored bool
}

// viewOf returns the view that a release to a label gives of a message.
func viewOf(whole face, to label) face {
	body := strings.Replace(whole.body, secretField, "", 1)
	return face{body: body, label: to, isPart: body != whole.body}
}

// leaving is what a sidecar would send.
type leaving struct {
	// faces has the highest first.
	faces []face
	// broken is the rule that the last of them breaks, and released is set if that is a view.
	broken   string
	released bool
}

func (l leaving) last() face { return l.faces[len(l.faces)-1] }

// with adds a view that may leave, unless it would lower nothing.
func (l leaving) with(view face) leaving {
	whole := l.faces[0]
	if whole.label.level == unknown.level || whole.label.flowsTo(view.label) {
		return l
	}
	// Only the view leaves if the whole may not, or if it is the whole at a lower label.
	if l.broken != "" || !view.isPart && view.label.flowsTo(whole.label) {
		return leaving{faces: []face{view}, released: true}
	}
	return leaving{faces: []face{whole, view}, released: true}
}

func (l leaving) isReadableAt(view label) bool {
	return slices.ContainsFunc(l.faces, func(f face) bool { return f.label.flowsTo(view) })
}

// decide is the sender's verdict.
func (l leaving) decide(sender *service, action string) (passes bool, event string) {
	if l.broken != "" || !l.released {
		return decide(sender, action, l.last().label, l.broken)
	}
	verdict := "declassified"
	if l.last().isPart {
		verdict = "redacted"
	}
	return true, decides(sender.name, action, l.last().label.String(), verdict, "")
}

// receive gives a service the first face that it may have, and raises it that far.
// Rule is the one that guards its clearance, and is returned if it gets nothing.
func (m *model) receive(who *service, action, rule string, faces []face) (got face, withheld, event string) {
	faces = slices.Clone(faces)
	for i := range faces {
		faces[i] = faces[i].openedFor(who)
	}
	breaks := func(f face) string {
		return firstBroken(check{"interface", !f.misfits}, check{rule, f.label.flowsTo(who.clearance)}, check{"sealed", !f.failsToOpenFor(who)})
	}
	at := slices.IndexFunc(faces, func(f face) bool { return breaks(f) == "" })
	if at < 0 {
		passes, event := m.hand(who, action, faces[0].label, breaks(faces[0]))
		if !passes {
			return face{}, breaks(faces[0]), event
		}
		return faces[0], "", event
	}
	got, verdict := faces[at], "allowed"
	if got.isPart {
		verdict = "redacted"
	}
	if who.audit {
		got = faces[0] // audit mode changes no message
	}
	m.marks[who] = join(m.marks[who], got.label)
	return got, "", decides(who.name, action, got.label.String(), verdict, "")
}
