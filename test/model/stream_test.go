package model

import "fmt"

// storedMessage is a message in the stream, which keeps its label.
type storedMessage struct {
	body  string
	label label
}

// store is the stream's taking of a message that was sent, and its ack.
func (m *model) store(sender *service, on *subject, out sent) []string {
	if out.blocked != "" {
		return []string{answered(sender.name, failure("503", out.blocked), "")}
	}
	m.sequence++
	m.latest[on] = storedMessage{out.body, out.label}
	ack := fmt.Sprintf(`{"stream":%q,"seq":%d}`, m.prefix, m.sequence)
	if sender.labelling == bare {
		return []string{answered(sender.name, ack, "")}
	}
	_, event := m.hand(sender, "deliver", label{}, "")
	return []string{event, answered(sender.name, ack, label{}.String())}
}

// getStored is a get of a subject's last message. It needs clearance for the most
// that could be there, and what is found is judged again.
func (m *model) getStored(reader *service, on *subject) []string {
	cleared := func(l label) string { return firstBroken(check{"clearance", l.flowsTo(reader.clearance)}) }
	refusal := answered(reader.name, failure("403", ""), "")
	_, _, ceiling := m.termsOf(on)
	passes, asked := decide(reader, "stream", ceiling, cleared(ceiling))
	if !passes {
		return []string{asked, refusal}
	}
	found, exists := m.latest[on]
	answer := answered(reader.name, found.body, found.label.String())
	if !exists {
		// That there is none is as high as one could have been.
		found.label, answer = ceiling, answered(reader.name, failure("404", ""), "")
		if ceiling == (label{}) {
			return []string{asked, answer}
		}
	}
	passes, given := m.hand(reader, "deliver", found.label, cleared(found.label))
	if !passes {
		answer = refusal
	}
	return []string{asked, given, answer}
}

func (g *game) store(sender *service) error {
	on := pick(g.dice, g.model.stored)
	move, out, err := g.send(sender, "", on, inbox(g.model.system, sender, forResult))
	return g.expect(move, err, append(out.events, g.model.store(sender, on, out)...)...)
}

func (g *game) getStored(reader *service) error {
	on := pick(g.dice, g.model.stored)
	err := g.world.publish(reader, "$JS.API.DIRECT.GET."+g.model.prefix+"."+on.name, inbox(g.model.system, reader, forResult), "", claim{})
	return g.expect(reader.name+" gets the last of "+on.name, err, g.model.getStored(reader, on)...)
}
