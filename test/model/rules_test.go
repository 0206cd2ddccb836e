package model

import "fmt"

// model is the rules, as docs/labelling.md and docs/contributing/paper.md state them. Each of
// its moves returns the events that the real system must then show, in any order.
type model struct {
	*system
	marks map[*service]label
	// latest is the last message that the stream took on each subject, and sequence its count of them.
	latest   map[*subject][]face
	sequence int
	// bodies holds each body that was sent, and whether encryption must hide it.
	bodies map[string]bool
}

func newModel(s *system) *model {
	m := &model{system: s, marks: map[*service]label{}, latest: map[*subject][]face{}, bodies: map[string]bool{}}
	for _, each := range s.services {
		m.marks[each] = each.holds
	}
	return m
}

// message is a publish, a request or a call.
type message struct {
	sender  *service
	subject *subject
	body    string
	hasP    bool
	// clear is the value of the field "s", and text is the sealed text there. At most one is set.
	clear string
	text  sealedText
	claim claim
}

// future is pending, or holds a body, or a failure's code and rule.
type future struct {
	id      string
	pending bool
	// faces holds the value and any view of it, or the failure.
	faces []face
}

func (f *future) resolve(faces ...face) { f.pending, f.faces = false, faces }

// The events. What a sidecar decided is in its audit feed; the rest is what clients see.

func decides(who, action, label, verdict, rule string) string {
	return fmt.Sprintf("%s decides: %s of %s is %s [%s]", who, action, label, verdict, rule)
}
func hears(who, body, label string) string { return fmt.Sprintf("%s hears %s as %q", who, body, label) }
func answered(who, result, label string) string {
	return fmt.Sprintf("%s is answered %s as %q", who, result, label)
}
func isRefused(who string) string      { return who + " gets a permissions violation" }
func failure(code, rule string) string { return fmt.Sprintf("error %s [%s]", code, rule) }

const anID = "an id"

func (m *model) termsOf(s *subject) (t terms, limit, ceiling label) {
	if t = s.terms; s.shared {
		t.level, t.max = join(t.level, m.wildcard.level), join(t.max, m.wildcard.max)
	}
	if limit = join(t.level, t.max); s.secret != nil {
		limit = join(limit, s.secret.label)
	}
	return t, limit, join(limit, t.param)
}

// neededToRead is the least clearance that gets every message on a subject, whole or as a view.
func (m *model) neededToRead(s *subject) label {
	if s.view != nil {
		return *s.view
	}
	_, _, ceiling := m.termsOf(s)
	return ceiling
}

// labelOf returns the label and the context of what a service sends.
func (m *model) labelOf(sender *service, byDeclaration label, c claim) (whole, context label) {
	switch {
	case sender.labelling == bare:
		return byDeclaration, label{}
	case sender.labelling == declared:
		context = c.level
	case sender.labelling == floating || !c.hasLevel:
		context = join(c.level, m.marks[sender])
	case c.hasParts:
		return c.level, c.context
	default:
		return c.level, c.level
	}
	return join(byDeclaration, context), context
}

// firstBroken returns the first rule that does not hold, or "".
func firstBroken(checks ...check) string {
	for _, each := range checks {
		if !each.holds {
			return each.rule
		}
	}
	return ""
}

type check struct {
	rule  string
	holds bool
}

// decide is one sidecar's verdict, given the rule that the flow breaks, if any.
func decide(who *service, action string, l label, broken string) (passes bool, event string) {
	verdict := "blocked"
	if broken == "" {
		verdict = "allowed"
	} else if who.audit {
		verdict = "audited"
	}
	return verdict != "blocked", decides(who.name, action, l.String(), verdict, broken)
}

// hand is decide for data that reaches a service, and so raises it.
func (m *model) hand(who *service, action string, l label, broken string) (passes bool, event string) {
	if passes, event = decide(who, action, l, broken); passes {
		m.marks[who] = join(m.marks[who], l)
	}
	return passes, event
}

// sent is what became of a message.
type sent struct {
	events  []string
	faces   []face
	context label
	// blocked is the rule that stopped it at its sender, and withheld at its destination.
	blocked, withheld string
	receivers         []*service
	carriers          []carrier
}

// judge returns what a message's sender would send, and the context of that.
func (m *model) judge(msg message) (out leaving, context label) {
	t, limit, ceiling := m.termsOf(msg.subject)
	byDeclaration, sender, c := t.level, msg.sender, msg.claim
	if msg.hasP {
		byDeclaration = join(byDeclaration, t.param)
	}
	rest, _ := m.labelOf(sender, byDeclaration, c)
	if msg.clear != "" {
		byDeclaration = join(byDeclaration, msg.subject.secret.label)
	}
	whole, context := m.labelOf(sender, byDeclaration, c)
	// Both ends check the whole and its parts.
	isTracked := sender.labelling == tracked && c.hasLevel
	if isTracked {
		whole = join(whole, t.level)
	}
	// A label without parts counts for every field, and each body has one that is no param.
	outsideParams := context
	if isTracked && c.hasParts {
		outsideParams = join(c.context, c.q)
	}
	fits := whole.flowsTo(ceiling) && outsideParams.flowsTo(limit)
	out.faces = []face{{body: msg.body, label: whole, misfits: !fits, text: msg.text, on: msg.subject}}
	breaks := func(l label, fits bool) string {
		return firstBroken(
			check{"interface", fits && sender.unlisted != msg.subject},
			check{"destination", msg.subject.to == nil || l.flowsTo(msg.subject.to.clearance)})
	}
	out.broken = breaks(whole, fits)
	if to, ok := sender.releases[msg.subject]; ok && breaks(to, to.flowsTo(limit)) == "" {
		if out = out.with(viewOf(out.faces[0], to)); out.released {
			context = context.meet(to) // the subject and the reply subject go with the view
		}
	}
	if view, ok := m.sealedView(msg, rest); ok && breaks(rest, rest.flowsTo(limit)) == "" {
		out = out.with(view)
	}
	if view := msg.subject.view; view != nil && out.broken == "" && !out.isReadableAt(*view) {
		out.broken = "interface"
	}
	return out, context
}

func (m *model) send(msg message) (out sent) {
	judged, context := m.judge(msg)
	out.faces, out.context = judged.faces, context
	onBus := m.onBus(msg.sender, judged.faces)
	if msg.sender.labelling != bare {
		passes, event := judged.decide(msg.sender, "publish")
		if out.events = append(out.events, event); !passes {
			out.blocked, out.context = judged.broken, m.readable(msg.sender, context)
			return out
		}
	}
	for _, listener := range msg.subject.listeners {
		heard := hears(listener.name, onBus, "")
		if listener.labelling != bare {
			got, withheld, event := m.receive(listener, "deliver", "clearance", out.faces)
			if out.events, heard = append(out.events, event), hears(listener.name, got.body, got.label.String()); withheld != "" {
				if listener == msg.subject.to {
					out.withheld = withheld
				}
				continue
			}
			if got.text.secret != nil {
				out.carriers = append(out.carriers, carrier{listener, got.text})
			}
		}
		out.events, out.receivers = append(out.events, heard), append(out.receivers, listener)
	}
	return out
}

// readable is the label of a refusal: that of what was refused, if it has one.
func (m *model) readable(sender *service, l label) label {
	if l.level == unknown.level {
		return m.marks[sender]
	}
	return l
}

func (m *model) joinQueue(member *service, on *subject) []string {
	needed := m.neededToRead(on)
	passes, event := decide(member, "subscribe", needed, firstBroken(check{"queue", on.to == member || needed.flowsTo(member.clearance)}))
	if !passes {
		return []string{event, isRefused(member.name)}
	}
	return []string{event}
}
