package audit

import (
	"hash/maphash"

	"github.com/sluice/sluice/internal/cache"
)

// generationSize is how many distinct flows are surely remembered. Two
// generations take about 2 MB.
const generationSize = 50_000

// flowID is a keyed hash of what makes a flow distinct.
type flowID uint64

var flowSeed = maphash.MakeSeed()

// routine reports whether r only says that a message or its view was allowed, with nothing more to note.
func (r Record) routine() bool {
	return r.Verdict != Blocked && r.Verdict != Audited && r.Reason == "" && r.LeftOut == "" && r.NotOpened == "" && r.NoView == ""
}

func (r Record) flow() flowID {
	return flowID(maphash.Comparable(flowSeed, struct {
		names           [11]string
		reply, viewOnly bool
	}{[...]string{r.Service, r.Action, r.Sender, r.Receiver, r.Subject, r.Queue, r.Label, string(r.Verdict), r.Revision, r.Sealed, r.Opened}, r.Reply, r.ViewOnly}))
}

// seenFlows remembers the flows that were used most recently. Forgetting one
// costs a repeated line, never a missing one.
type seenFlows struct{ cache.Map[flowID, bool] }

// add reports whether id is new.
func (s *seenFlows) add(id flowID) bool {
	known := s.Get(id)
	s.Size = generationSize // set here, so that the zero value works
	s.Put(id, true)
	return !known
}
