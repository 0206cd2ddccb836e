package audit

import "hash/maphash"

// generationSize is how many distinct flows are surely remembered. Two
// generations take about 2 MB.
const generationSize = 50_000

// flowID is a keyed hash of what makes a flow distinct.
type flowID uint64

var flowSeed = maphash.MakeSeed()

// routine reports whether r says no more than that a flow was allowed, whole or as a view.
func (r Record) routine() bool {
	return r.Verdict != Blocked && r.Verdict != Audited && r.Reason == "" && r.LeftOut == ""
}

func (r Record) flow() flowID {
	return flowID(maphash.Comparable(flowSeed, struct {
		names [9]string
		reply bool
	}{[...]string{r.Service, r.Action, r.Sender, r.Receiver, r.Subject, r.Queue, r.Label, string(r.Verdict), r.Revision}, r.Reply}))
}

// seenFlows remembers the flows that were used most recently. Forgetting one
// costs a repeated line, never a missing one.
type seenFlows struct {
	young, old map[flowID]struct{}
}

// add reports whether id is new.
func (s *seenFlows) add(id flowID) bool {
	if _, known := s.young[id]; known {
		return false
	}
	_, known := s.old[id]
	if s.young == nil || len(s.young) >= generationSize {
		s.old, s.young = s.young, map[flowID]struct{}{}
	}
	s.young[id] = struct{}{}
	return !known
}

func (s *seenFlows) forget(id flowID) {
	delete(s.young, id)
	delete(s.old, id)
}
