package model

import "fmt"

// model is the rules, as docs/labelling.md and docs/paper.md state them. Each of
// its moves returns the events that the real system must then show, in any order.
type model struct {
	*system
	marks map[*service]label
	// latest is the last message that the stream took on each subject, and sequence its count of them.
	latest   map[*subject]storedMessage
	sequence int
}

func newModel(s *system) *model {
	m := &model{system: s, marks: map[*service]label{}, latest: map[*subject]storedMessage{}}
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
	claim   claim
}

// future is pending, or holds a body, or a failure's code and rule.
type future struct {
	id      string
	pending bool
	label   label
	result  string
}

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
	limit = join(t.level, t.max)
	return t, limit, join(limit, t.param)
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
	events         []string
	body           string
	label, context label
	// blocked is the rule that stopped it at its sender, and withheld at its destination.
	blocked, withheld string
	receivers         []*service
}

func (m *model) send(msg message) (out sent) {
	t, limit, ceiling := m.termsOf(msg.subject)
	byDeclaration, sender, c := t.level, msg.sender, msg.claim
	if msg.hasP {
		byDeclaration = join(byDeclaration, t.param)
	}
	var whole label
	whole, out.context = m.labelOf(sender, byDeclaration, c)
	// Both ends check the whole and its parts.
	isTracked := sender.labelling == tracked && c.hasLevel
	if isTracked {
		whole = join(whole, t.level)
	}
	out.body, out.label = msg.body, whole
	// A label without parts counts for every field, and each body has one that is no param.
	outsideParams := out.context
	if isTracked && c.hasParts {
		outsideParams = join(c.context, c.q)
	}
	fits := whole.flowsTo(ceiling) && outsideParams.flowsTo(limit)
	if sender.labelling != bare {
		broken := firstBroken(
			check{"interface", fits && sender.unlisted != msg.subject},
			check{"destination", msg.subject.to == nil || whole.flowsTo(msg.subject.to.clearance)})
		passes, event := decide(sender, "publish", whole, broken)
		if out.events = append(out.events, event); !passes {
			out.blocked, out.context = broken, m.readable(sender, out.context)
			return out
		}
	}
	for _, listener := range msg.subject.listeners {
		shown := ""
		if listener.labelling != bare {
			broken := firstBroken(check{"interface", fits}, check{"clearance", whole.flowsTo(listener.clearance)})
			passes, event := m.hand(listener, "deliver", whole, broken)
			if out.events, shown = append(out.events, event), whole.String(); !passes {
				if listener == msg.subject.to {
					out.withheld = broken
				}
				continue
			}
		}
		out.events, out.receivers = append(out.events, hears(listener.name, msg.body, shown)), append(out.receivers, listener)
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

// route is what a reply subject has gathered: the returns of each subject that it came
// on, and the context of its caller and of each service that handed it on.
type route struct {
	returns, context label
	handedOn         bool
}

func (r route) then(on *subject, out sent) route {
	return route{join(r.returns, on.returns), join(r.context, out.context), true}
}

// complete is a callee's reply to a call.
func (m *model) complete(f *future, callee *service, back route, body string, c claim) (events []string) {
	whole, _ := m.labelOf(callee, back.returns, c)
	f.pending, f.result, f.label = false, body, join(back.context, m.readable(callee, whole))
	if callee.labelling == bare {
		return nil
	}
	passes, event := decide(callee, "reply", whole, firstBroken(check{"interface", c.level != unknown}))
	if !passes {
		f.result = failure("403", "interface")
		return []string{event, isRefused(callee.name)}
	}
	return []string{event}
}

// reply is a callee's reply to a request. One that is too high is kept.
func (m *model) reply(caller, callee *service, back route, body string, c claim) (events []string, kept *future) {
	whole, _ := m.labelOf(callee, back.returns, c)
	if callee.labelling == bare && back.handedOn {
		whole = join(whole, back.context) // it has no stamp to say what it repeats
	}
	if callee.labelling != bare {
		broken := firstBroken(check{"interface", c.level != unknown}, check{"destination", whole.flowsTo(caller.clearance)})
		passes, event := decide(callee, "reply", whole, broken)
		if events = append(events, event); !passes {
			if broken == "destination" {
				kept = &future{label: whole, result: body}
			}
			return append(events, isRefused(callee.name), answered(caller.name, failure("503", broken), "")), kept
		}
	}
	passes, event := m.hand(caller, "deliver", whole, firstBroken(check{"clearance", whole.flowsTo(caller.clearance)}))
	if !passes {
		return append(events, event, answered(caller.name, failure("503", "clearance"), "")), &future{label: whole, result: body}
	}
	return append(events, event, answered(caller.name, body, whole.String())), nil
}

func (m *model) get(reader *service, f *future) []string {
	if f.pending {
		return []string{answered(reader.name, failure("408", ""), "")}
	}
	passes, event := m.hand(reader, "get", f.label, firstBroken(check{"future", f.label.flowsTo(reader.clearance)}))
	if !passes {
		return []string{event, answered(reader.name, failure("403", "future"), "")}
	}
	return []string{event, answered(reader.name, f.result, f.label.String())}
}

func (m *model) joinQueue(member *service, on *subject) []string {
	_, _, ceiling := m.termsOf(on)
	passes, event := decide(member, "subscribe", ceiling, firstBroken(check{"queue", on.to == member || ceiling.flowsTo(member.clearance)}))
	if !passes {
		return []string{event, isRefused(member.name)}
	}
	return []string{event}
}
