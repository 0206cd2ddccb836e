package model

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

const movesPerSystem = 140

var systemsPlayed atomic.Int64

// game makes the same random moves in a model and in a world.
type game struct {
	dice  dice
	model *model
	world world
	// knows holds the futures whose ids each service was given or handed.
	knows map[*service][]*future
	// carries holds the sealed text that each service was given.
	carries map[*service][]sealedText
	moves   int
	// history is every move, and every event that followed it.
	history []string
}

// play returns the history of one system, up to the first disagreement.
func play(ctx context.Context, on ground, seed uint64, rules string) (history []string, err error) {
	g, err := playGame(ctx, on, seed, rules)
	return g.history, err
}

func playGame(ctx context.Context, on ground, seed uint64, rules string) (g *game, err error) {
	s, d := newSystem(seed, fmt.Sprint("g", systemsPlayed.Add(1)))
	// Altered rules are tried without views, which leave in silence where a rule would be named.
	if rules == "" {
		s.addViews(d)
		s.addSecrets(d)
	}
	if on.encrypted {
		s.encrypt()
	}
	g = &game{dice: d, model: newModel(s), knows: map[*service][]*future{}, carries: map[*service][]sealedText{}}
	defer g.world.close()
	err = g.world.start(ctx, on, s, rules)
	moves := []func(*service) error{g.publish, g.publish, g.request, g.request, g.call, g.call, g.get, g.get, g.get, g.joinQueue, g.store, g.getStored}
	for ; err == nil && g.moves < movesPerSystem; g.moves++ {
		if who := pick(d, s.services); who.labelling == bare {
			err = pick(d, []func(*service) error{g.publish, g.publish, g.store})(who)
		} else {
			err = pick(d, moves)(who)
		}
		if err == nil {
			err = g.compareMarks()
		}
	}
	if err == nil {
		err = g.world.isQuiet()
	}
	if err != nil {
		recent := g.history[max(len(g.history)-20, 0):]
		err = fmt.Errorf("with -seed %d -systems 1:\n%s\n%s\n\n%w", seed, s.yaml(), strings.Join(recent, "\n"), err)
	}
	return g, err
}

func (g *game) compareMarks() error {
	for who, wrapper := range g.world.sidecars {
		if got, want := wrapper.State().Mark, g.model.marks[who].String(); got != want {
			return &disagreement{fmt.Sprintf("the mark of %s is %s", who.name, got), []string{want}}
		}
	}
	return nil
}

// expect notes a move that was made with the outcome err, and waits for its events.
func (g *game) expect(move string, err error, events ...string) error {
	g.history = append(g.history, move)
	for _, event := range events {
		g.history = append(g.history, "  "+event)
	}
	if err != nil {
		return err
	}
	return g.world.shows(events)
}

// newMessage returns a random message, which may hand on a future that its sender knows.
func (g *game) newMessage(sender *service, on *subject) (msg message, handed *future) {
	msg = message{sender: sender, subject: on, hasP: g.dice.oneIn(2), claim: g.dice.claim(sender)}
	msg.body = fmt.Sprintf(`{"q":"body-%d-here"`, len(g.history))
	if msg.hasP {
		msg.body += secretField
	}
	if known := g.knows[sender]; len(known) > 0 {
		handed = pick(g.dice, known)
		msg.body += fmt.Sprintf(`,"future":%q`, handed.id)
	}
	g.addFieldS(&msg)
	msg.body += "}"
	return msg, handed
}

// send makes a random message in both, and leaves the waiting to its caller.
func (g *game) send(sender *service, prefix string, on *subject, reply string) (move string, out sent, err error) {
	msg, handed := g.newMessage(sender, on)
	out = g.model.send(msg)
	for _, receiver := range out.receivers {
		if handed != nil && !slices.Contains(g.knows[receiver], handed) {
			g.knows[receiver] = append(g.knows[receiver], handed)
		}
	}
	for _, each := range out.carriers {
		g.carries[each.who] = append(g.carries[each.who], each.text)
	}
	move = fmt.Sprintf("%s sends %s to %s%s, reply %.60q, claiming %v", sender.name, msg.body, prefix, on.name, reply, msg.claim)
	return move, out, g.world.publish(sender, prefix+on.name, reply, msg.body, msg.claim)
}

func (g *game) publish(sender *service) error {
	move, out, err := g.send(sender, "", pick(g.dice, g.model.subjects), "")
	if out.blocked != "" {
		out.events = append(out.events, isRefused(sender.name))
	}
	return g.expect(move, err, out.events...)
}

func (g *game) request(caller *service) error {
	on := pick(g.dice, g.model.subjects)
	move, out, err := g.send(caller, "", on, inbox(g.model.system, caller, forResult))
	if rule := out.blocked + out.withheld; rule != "" || len(on.listeners) == 0 {
		return g.expect(move, err, append(out.events, answered(caller.name, failure("503", rule), ""))...)
	}
	if err := g.expect(move, err, out.events...); err != nil {
		return err
	}
	var kept *future
	err = g.serve(out, route{}.then(on, out), outcomes{
		replied: func(a answer) (events []string) {
			events, kept = g.model.reply(caller, a)
			return events
		},
		refused: func(_ route, rule string) []string { return []string{answered(caller.name, failure("503", rule), "")} },
	})
	if kept != nil {
		g.learn(caller, kept, &g.world.lastKept)
	}
	return err
}

func (g *game) call(caller *service) error {
	on := pick(g.dice, g.model.subjects)
	move, out, err := g.send(caller, "$SLUICE.CALL.", on, inbox(g.model.system, caller, forID))
	if err := g.expect(move, err, append(out.events, answered(caller.name, anID, ""))...); err != nil {
		return err
	}
	f := &future{pending: true}
	g.learn(caller, f, &g.world.lastID)
	switch rule := out.blocked + out.withheld; {
	case rule != "":
		f.resolve(face{body: failure("403", rule), label: out.context})
	case len(on.listeners) == 0:
		f.resolve(face{body: failure("503", ""), label: out.context})
	default:
		return g.serve(out, route{}.then(on, out), outcomes{
			replied: func(a answer) []string { return g.model.complete(f, a) },
			refused: func(back route, rule string) []string {
				f.resolve(face{body: failure("403", rule), label: back.context})
				return nil
			},
		})
	}
	return nil
}

func (g *game) learn(who *service, f *future, id *string) {
	g.world.mu.Lock()
	defer g.world.mu.Unlock()
	f.id, g.knows[who] = *id, append(g.knows[who], f)
}

// outcomes are the ends of a request in the model: a reply, or its refusal at a later subject's own service.
type outcomes struct {
	replied func(answer) []string
	refused func(back route, rule string) []string
}

// serve has one of those who heard a request answer it, or hand its reply subject on.
func (g *game) serve(request sent, back route, ends outcomes) error {
	if len(request.receivers) == 0 {
		return nil
	}
	callee, next := pick(g.dice, request.receivers), pick(g.dice, g.model.subjects)
	g.world.mu.Lock()
	reply := g.world.heard[callee].Reply
	g.world.mu.Unlock()
	if callee.labelling == bare || len(next.listeners) == 0 || g.dice.oneIn(2) {
		a := answer{callee, back, fmt.Sprintf(`{"result":"body-%d-here"%s}`, len(g.history), pick(g.dice, []string{"", secretField})), g.dice.claim(callee)}
		move := fmt.Sprintf("%s replies, handed on: %t, claiming %v", callee.name, back.handedOn, a.claim)
		return g.expect(move, g.world.publish(callee, reply, "", a.body, a.claim), ends.replied(a)...)
	}
	move, out, err := g.send(callee, "", next, reply)
	switch back = back.then(next, out); {
	case out.blocked != "":
		return g.expect(move, err, append(out.events, isRefused(callee.name))...)
	case out.withheld != "":
		return g.expect(move, err, append(out.events, ends.refused(back, out.withheld)...)...)
	}
	if err := g.expect(move, err, out.events...); err != nil {
		return err
	}
	return g.serve(out, back, ends)
}

func (g *game) get(reader *service) error {
	if len(g.knows[reader]) == 0 {
		return g.call(reader)
	}
	f := pick(g.dice, g.knows[reader])
	request := &nats.Msg{Subject: "$SLUICE.GET." + f.id, Reply: inbox(g.model.system, reader, forResult)}
	if f.pending {
		request.Header = nats.Header{"Sluice-Timeout": {"2ms"}}
	}
	return g.expect(reader.name+" gets "+f.id, g.world.clients[reader].PublishMsg(request), g.model.get(reader, f)...)
}

func (g *game) joinQueue(member *service) error {
	on, conn := pick(g.dice, g.model.subjects), g.world.clients[member]
	if len(on.listeners) == 0 {
		return nil // no event shows that the last message to it is past, so the member might hear it
	}
	joined, err := conn.QueueSubscribeSync(on.name, "workers")
	if err == nil {
		err = errors.Join(joined.Unsubscribe(), conn.FlushTimeout(testbus.Patience))
	}
	return g.expect(member.name+" joins a queue on "+on.name, err, g.model.joinQueue(member, on)...)
}
