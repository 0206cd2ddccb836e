package door

import (
	"strings"

	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
)

// Subscribe decides whether the service may hear a subject. What then arrives is
// judged again, message by message. The verdict is not yet recorded, as the
// subscription may turn out to be for private replies, and so no flow.
func (d *ToBus) Subscribe(pattern, queue string) *Verdict {
	j := d.judge
	const roomForSID = len("  999999999")
	if !d.fitsLine(len(route.InboxPattern(j.Service.Name, pattern)) + len(route.InboxQueue(queue)) + roomForSID) {
		return j.Refuse(policy.Subscribe, report.RuleLimit, "the subject and queue are too long for a control line: shorten them")
	}
	if _, _, isPush := route.CutDelivery(pattern); isPush {
		return j.Refuse(policy.Subscribe, report.RuleReserved,
			"the subject is private to a push consumer: a service that may read all that the consumer delivers is shown another in the consumer's info")
	}
	if IsReserved(j.System, pattern) && !strings.HasPrefix(pattern, streams.EventPrefix) {
		return j.Refuse(policy.Subscribe, report.RuleReserved, ReservedCause)
	}
	reach := j.System.Reach(pattern)
	q := d.receiving(policy.Subscribe, reach, "", reach.Readable)
	q.Queue, q.Unlisted = queue, !j.Service.Subscribes.Covers(pattern)
	setSubjectBounds(&q, reach)
	return j.Ask(&q, policy.Message{Subject: []byte(pattern)})
}

// RecordSubscription counts, logs and audits a verdict of Subscribe.
func (d *ToBus) RecordSubscription(verdict *Verdict, pattern string) {
	d.judge.Record(verdict, []byte(pattern), nil, "")
}
