package model

// route is what a reply subject has gathered: the returns of each subject that it came
// on, and the context of its caller and of each service that handed it on.
type route struct {
	last             *subject
	returns, context label
	handedOn         bool
}

func (r route) then(on *subject, out sent) route {
	return route{on, join(r.returns, on.returns), join(r.context, out.context), r.last != nil}
}

// answer is a reply as its sender wrote it.
type answer struct {
	callee *service
	back   route
	body   string
	claim  claim
}

// judgeReply returns what a callee's sidecar would send. Caller is nil for a future.
func (m *model) judgeReply(a answer, caller *service) leaving {
	whole, _ := m.labelOf(a.callee, a.back.returns, a.claim)
	if a.callee.labelling == bare && a.back.handedOn {
		whole = join(whole, a.back.context) // it has no stamp to say what it repeats
	}
	reaches := func(l label) bool { return caller == nil || l.flowsTo(caller.clearance) }
	out := leaving{faces: []face{{body: a.body, label: whole}}}
	out.broken = firstBroken(check{"interface", a.claim.level != unknown}, check{"destination", reaches(whole)})
	if to, ok := a.callee.replyReleases[a.back.last]; ok && reaches(to) {
		// The one caller needs no part if it may have the whole.
		if view := viewOf(out.faces[0], to); caller == nil || out.broken != "" || !view.isPart {
			return out.with(view)
		}
	}
	return out
}

// complete is a callee's reply to a call.
func (m *model) complete(f *future, a answer) (events []string) {
	judged := m.judgeReply(a, nil)
	m.onBus(a.callee, judged.faces)
	if a.callee.labelling != bare {
		passes, event := judged.decide(a.callee, "reply")
		if events = append(events, event); !passes {
			judged.faces = []face{{body: failure("403", "interface"), label: m.marks[a.callee]}}
			events = append(events, isRefused(a.callee.name))
		}
	}
	for i := range judged.faces {
		judged.faces[i].label = join(judged.faces[i].label, a.back.context)
	}
	f.resolve(judged.faces...)
	return events
}

// reply is a callee's reply to a request. One that is too high is kept.
func (m *model) reply(caller *service, a answer) (events []string, kept *future) {
	judged := m.judgeReply(a, caller)
	m.onBus(a.callee, judged.faces)
	if a.callee.labelling != bare {
		passes, event := judged.decide(a.callee, "reply")
		if events = append(events, event); !passes {
			if judged.broken == "destination" {
				kept = &future{faces: judged.faces}
			}
			return append(events, isRefused(a.callee.name), answered(caller.name, failure("503", judged.broken), "")), kept
		}
	}
	got, withheld, event := m.receive(caller, "deliver", "clearance", judged.faces)
	if withheld != "" {
		return append(events, event, answered(caller.name, failure("503", withheld), "")), &future{faces: judged.faces}
	}
	return append(events, event, answered(caller.name, got.body, got.label.String())), nil
}

func (m *model) get(reader *service, f *future) []string {
	if f.pending {
		return []string{answered(reader.name, failure("408", ""), "")}
	}
	got, withheld, event := m.receive(reader, "get", "future", f.faces)
	if withheld != "" {
		return []string{event, answered(reader.name, failure("403", withheld), "")}
	}
	return []string{event, answered(reader.name, got.body, got.label.String())}
}
