package model

import (
	"fmt"
	"strings"
)

// store is the stream's taking of a message that was sent, and its ack.
func (m *model) store(sender *service, on *subject, out sent) []string {
	if out.blocked != "" {
		return []string{answered(sender.name, failure("503", out.blocked), "")}
	}
	m.sequence++
	m.latest[on] = out.faces
	out.faces[0].misfits = false // a subject's terms bound only what is live
	out.faces[0].isStored = true
	if sender.labelling == bare && strings.Contains(out.faces[0].body, `"s":"value`) {
		// A reader that has no key makes a view without the field. Only one in audit mode gets that far, and it is given the whole.
		m.latest[on] = append(out.faces, face{label: on.level, isPart: true})
	}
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
	refusal, needed := answered(reader.name, failure("403", ""), ""), m.neededToRead(on)
	passes, asked := decide(reader, "stream", needed, firstBroken(check{"clearance", needed.flowsTo(reader.clearance)}))
	found, notFound := m.latest[on], answered(reader.name, failure("404", ""), "")
	switch {
	case !passes:
		return []string{asked, refusal}
	case found == nil && needed == label{}:
		return []string{asked, notFound}
	case found == nil: // that there is none is as high as one could have been
		_, _, told := m.receive(reader, "deliver", "clearance", []face{{label: needed}})
		return []string{asked, told, notFound}
	}
	got, withheld, given := m.receive(reader, "deliver", "clearance", found)
	if withheld != "" {
		return []string{asked, given, refusal}
	}
	return []string{asked, given, answered(reader.name, got.body, got.label.String())}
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
