package judge

import (
	"bytes"
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// claims is what a service says of a message in its Sluice-* headers. A repeated
// header joins, and one that cannot be read is Unknown, so none can lower another.
type claims struct {
	hasLevel, hasContext bool
	// whole is the join of the level, the context and every field.
	whole   labels.Label
	context labels.Label
	// bounded is what must flow to the subject's level and max.
	bounded labels.Label
	params  string
}

var noClaims = &claims{}

func (j *Judge) parseClaims(own []byte) *claims {
	c := &claims{}
	var level labels.Label
	var params []string
	for name, value := range wire.Fields(own) {
		label, _ := j.Lattice.Parse(string(value)) // Unknown on error
		switch {
		case bytes.EqualFold(name, []byte(wire.LevelHeader)):
			c.hasLevel, level = true, level.Join(label)
		case bytes.EqualFold(name, []byte(wire.ContextHeader)):
			c.hasContext, c.context = true, c.context.Join(label)
		case bytes.EqualFold(name, []byte(wire.ParamsHeader)):
			params = append(params, string(value))
		}
	}
	var inFields labels.Label
	c.params, inFields = j.parseParams(strings.Join(params, ";"))
	c.whole = level.Join(c.context).Join(inFields)
	if c.params != "" && !level.FlowsTo(c.context.Join(inFields)) {
		// No listed field accounts for the level, so an unlisted one does.
		c.hasContext, c.context = true, c.context.Join(level)
	}
	if c.bounded = c.context; !c.hasContext {
		c.context = c.whole
	}
	return c
}

// parseParams returns "a=high; b=low" in canonical form, and the join of its labels.
func (j *Judge) parseParams(text string) (canonical string, all labels.Label) {
	byName := map[string]labels.Label{}
	for item := range strings.SplitSeq(text, ";") {
		if strings.TrimSpace(item) == "" {
			continue
		}
		name, value, _ := strings.Cut(item, "=")
		label, err := j.Lattice.Parse(value)
		if name = strings.TrimSpace(name); err != nil || !config.IsFieldName(name) {
			return "", labels.Unknown()
		}
		byName[name], all = byName[name].Join(label), all.Join(label)
	}
	items := slices.Sorted(maps.Keys(byName))
	for i, name := range items {
		items[i] += "=" + j.Lattice.Format(byName[name])
	}
	return strings.Join(items, ";"), all
}

// origin is all that the label of an outgoing message is made from.
type origin struct {
	// declared is what its subject gives it, and mark what the service may know.
	declared, mark labels.Label
	claimed        *claims
}

// claimsIn reads a message's Sluice-* header lines.
func (j *Judge) claimsIn(own []byte) *claims {
	if len(own) == 0 {
		return noClaims
	}
	return j.claims.get(own, j.parseClaims)
}

// label fills in the labels of a message that the service sends.
func (v *View) label(q *Question, from origin) {
	claimed := from.claimed
	q.Service, q.From = v.Service, v.Service.Name
	if v.Service.Labelling == config.Tracked && claimed.hasLevel {
		q.Label, q.Context, q.Params = claimed.whole, claimed.bounded, claimed.params
		q.context, q.statesContext = claimed.context, claimed.hasContext
		return
	}
	raise := claimed.whole
	if v.Service.Labelling != config.Declared {
		raise = raise.Join(from.mark)
	}
	// A raise could be in any field, so it must fit where the lowest field does.
	q.Label, q.Context, q.context = from.declared.Join(raise), raise, raise
}

// IsRaised reports whether a message on an undeclared subject would be above the lowest level.
func (j *Judge) IsRaised(own []byte) bool {
	var q Question
	j.label(&q, origin{mark: j.Mark(), claimed: j.claimsIn(own)})
	return !q.Label.IsLowest()
}

// on fills in what terms say about the subject that a message travels on.
func (v *View) on(q *Question, terms *config.Terms) {
	q.Pattern = terms.Pattern
	q.Declared = policy.Declared{Known: true, Limit: terms.Limit, Ceiling: terms.Ceiling, To: terms.To}
	if q.Params != "" {
		q.Declared.Terms = terms
	}
}

// toward sets the one receiver of a message. A name that is no service's is a
// client without a sidecar, and so cleared for the lowest level.
func (v *View) toward(q *Question, name string) {
	q.Destination = policy.Destination{Known: true}
	if service := v.System.Service(name); service != nil {
		q.Peer, q.Destination.Name, q.Destination.Clearance = service.Name, service.Name, service.Clearance
	}
}

// publication is all that the question about a published message is made from.
type publication struct {
	origin
	terms    *config.Terms
	unlisted bool
}

// describe fills p in place, as copying it would take a tenth of a message's time.
func (j *Judge) describe(p *publication, message *policy.Message, own []byte) {
	p.terms, p.unlisted = j.Terms(message.Subject), !j.Service.Publishes.Matches(message.Subject)
	p.declared, p.mark, p.claimed = j.Declared(p.terms, message.Payload), j.Mark(), j.claimsIn(own)
}

func (v *View) publishing(p publication) (q Question) {
	q.Action, q.Unlisted = policy.Publish, p.unlisted
	v.label(&q, p.origin)
	v.on(&q, p.terms)
	if p.terms.To != "" {
		v.toward(&q, p.terms.To)
	}
	return q
}

// Publishing returns the question for a message that the service publishes.
func (j *Judge) Publishing(message policy.Message, own []byte) Question {
	var p publication
	j.describe(&p, &message, own)
	return j.publishing(p)
}

// Publish decides a message that the service publishes.
func (j *Judge) Publish(message *policy.Message, own []byte) *Verdict {
	var p publication
	last := &j.lastPublication
	if j.describe(&p, message, own); last.open == nil || last.from != p {
		q := j.publishing(p)
		last.from, last.open = p, j.open(&q)
	}
	return j.decide(last.open, message)
}

// Replying returns the question for a reply to a request on a subject with the
// given terms. Returns is its declared label. Caller is nil where no caller
// waits for it, as for a future.
func (j *Judge) Replying(terms *config.Terms, returns labels.Label, own, caller []byte) (q Question) {
	q.Action, q.Pattern = policy.Reply, terms.Pattern
	j.label(&q, origin{returns, j.Mark(), j.claimsIn(own)})
	if caller != nil {
		name := ""
		if service := j.System.Service(string(caller)); service != nil {
			name = service.Name
		}
		j.toward(&q, name)
	}
	return q
}

// Reply decides a reply that the service sends. The message's subject is the one requested.
func (j *Judge) Reply(returns labels.Label, caller []byte, message policy.Message, own []byte) *Verdict {
	q := j.Replying(j.Terms(message.Subject), returns, own, caller)
	return j.Ask(&q, message)
}

// Onward decides whether a reply, which already has its label, may travel on an
// ordinary subject.
func (j *Judge) Onward(v *Verdict, about string, message policy.Message, unlisted bool) *Verdict {
	q := j.onward(v, about, message, unlisted)
	return j.Ask(&q, message)
}

// Copy is Onward for a copy that the server will make later, with the stamp of v.
func (j *Judge) Copy(v *Verdict, about string, message policy.Message, unlisted bool) *Verdict {
	q := j.onward(v, about, message, unlisted)
	return j.askWithoutRelease(&q, message)
}

func (j *Judge) onward(v *Verdict, about string, message policy.Message, unlisted bool) Question {
	terms := j.Terms(message.Subject)
	q := Question{About: about, context: v.Context}
	q.Action, q.Service, q.From, q.Unlisted = policy.Publish, j.Service, j.Service.Name, unlisted
	q.Label, q.Context = v.Label.Join(j.Declared(terms, message.Payload)), v.Label
	j.on(&q, terms)
	if terms.To != "" {
		j.toward(&q, terms.To)
	}
	return q
}

// Naming decides whether the service, in the given context, may name an ordinary
// subject for others to publish on. The name is data, and what comes back on it
// may have no stamp, so the subject's level must cover the context.
func (j *Judge) Naming(context labels.Label, about string, subject []byte, unlisted bool) *Verdict {
	terms := j.Terms(subject)
	q := Question{Pattern: terms.Pattern, About: about, context: context}
	q.Action, q.Service, q.From, q.Unlisted = policy.Publish, j.Service, j.Service.Name, unlisted
	q.Label, q.Context = context, context
	q.Declared = policy.Declared{Known: true, Limit: terms.Level, Ceiling: terms.Level}
	return j.askWithoutRelease(&q, policy.Message{Subject: subject})
}
