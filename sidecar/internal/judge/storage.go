package judge

import (
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
)

// Read decides a read of, or a change to, what a stream holds under pattern.
func (j *Judge) Read(pattern string, ceiling labels.Label, unlisted bool) *Verdict {
	message := policy.Message{Subject: []byte(pattern)}
	q := j.Delivering(policy.Stream, j.Terms(message.Subject), "", ceiling)
	q.Unlisted = unlisted
	return j.Ask(&q, message)
}

// Move decides whether the server may be told to copy data to pattern, for all
// of which into holds. It is a publish that the service has made for it.
func (j *Judge) Move(pattern string, into *config.Terms, ceiling, limit labels.Label, unlisted bool) *Verdict {
	q := Question{About: "the subject that the stream moves data to", context: limit}
	q.Action, q.Service, q.From, q.Unlisted = policy.Publish, j.Service, j.Service.Name, unlisted
	q.Label, q.Context = ceiling, limit
	j.on(&q, into)
	return j.askWithoutRelease(&q, policy.Message{Subject: []byte(pattern)})
}

// Stored decides a message that comes out of a stream.
func (j *Judge) Stored(from string, label labels.Label, message policy.Message) *Verdict {
	q := j.Delivering(policy.Deliver, j.Terms(message.Subject), from, label)
	q.Unlisted = !j.Service.Subscribes.Matches(message.Subject)
	return j.Ask(&q, message)
}
