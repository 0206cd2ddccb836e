package tworun

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

// gossip is where services tell the spy what they may.
const gossip = "gossip"

// world is one run: a bus, and a real sidecar for each service. Its dice do not depend on the secret.
type world struct {
	*system
	dice
	t       testing.TB
	secrets memory
	options sidecar.Options
	// services lacks the spy, which makes no move.
	services []*service
	spy      *service
	// operator and witness have no sidecar. They tell when the server's own work is done.
	operator jetstream.JetStream
	witness  *socket
	blocked  blockedCalls

	reloaded bool
	spoken   int
	inboxes  []inbox
	// futures has the ids of those that are resolved. Ids are public.
	futures   []string
	streams   []string
	consumers []*consumer

	step  step
	steps []step
	// slowStore is set if a denial lacked its future, which only timing decides.
	slowStore bool
}

// inbox is a subscription that ends with its step.
type inbox struct {
	owner *service
	sid   string
}

// step is a move, and what each service was sent because of it.
type step struct {
	moves []string
	heard map[string][]string
}

// revisions are a system's configuration before and after the reload.
type revisions struct{ before, after *policy.Engine }

func run(t testing.TB, s *system, config revisions, secret string) *world {
	w := &world{system: s, dice: dice{rand.New(rand.NewPCG(s.seed, 1))}, t: t, secrets: memory{}.with(secret)}
	w.step.heard = map[string][]string{}
	defer func() {
		if t.Failed() {
			t.Logf("with -seed %d -systems 1, in step %d: %q", s.seed, len(w.steps), w.step.moves)
		}
	}()
	w.start(config.before)
	w.endStep()
	w.stock()
	moves := w.chooseMoves()
	for number := range s.length {
		if number == s.length/2 {
			w.reload(config.after)
		}
		for len(w.step.moves) == 0 { // a move may find nothing to do
			s, move := pick(w.dice, w.services...), pick(w.dice, moves...)
			if s.name == trial {
				move = pick(w.dice, w.publish, w.ask, w.call) // what it would store can lie anywhere
			}
			move(s)
		}
		w.endStep()
	}
	return w
}

// chooseMoves gives each system its own mix, so that some go deep into each feature.
func (w *world) chooseMoves() (moves []func(*service)) {
	for _, move := range []func(*service){
		w.publish, w.ask, w.ask, w.askForAnother, w.call, w.getFuture,
		w.store, w.store, w.store, w.addConsumer, w.addStream, w.byReader(w.inspectStream),
		w.byReader(w.getStored), w.byReader(w.getStored), w.byReader(w.addConsumer), w.byReader(w.consume), w.byReader(w.consume),
		w.byReader(w.inspectConsumer), w.byReader(w.inspectConsumer),
	} {
		moves = append(moves, slices.Repeat([]func(*service){move}, 1+w.IntN(4))...)
	}
	return moves
}

// byReader gives most turns at a move to the services that start without secrets, where a leak would show.
func (w *world) byReader(move func(*service)) func(*service) {
	readers := slices.DeleteFunc(slices.Clone(w.services), func(s *service) bool { return s.knowsSecrets })
	return func(s *service) {
		if !w.oneIn(4) {
			s = pick(w.dice, readers...)
		}
		move(s)
	}
}

func (w *world) start(engine *policy.Engine) {
	url := testbus.Start(w.t, func(o *server.Options) { o.ServerName = "bus" }).ClientURL()
	keys, err := store.ParseKeys([]byte(store.GenerateKey()))
	must(w.t, err)
	own := testbus.Connect(w.t, url, nats.CustomInboxPrefix("_SLUICE.operator"))
	w.options = sidecar.Options{Policy: engine, Upstream: bus.Options{URLs: []string{url}}, Futures: store.New(own, keys, store.Options{}), Feed: new(audit.Feed)}
	w.options.Keyring = keyring.InMemory()
	w.t.Cleanup(w.options.Futures.Close)
	w.options.Feed.Listen(audit.Notable, w.blocked.note)
	w.operator, err = jetstream.New(own, jetstream.WithDefaultTimeout(testbus.Patience))
	must(w.t, err)
	w.createStores()
	w.witness = dial(w.t, url)
	for _, heard := range heardClasses {
		w.witness.subscribe(place{live, heard}.subject(">"), "")
	}
	for _, r := range w.roles {
		s := &service{role: r}
		if w.boot(s); r.name == spy {
			w.spy = s
		} else {
			w.services = append(w.services, s)
		}
	}
	w.spy.subscribe(gossip, "")
	w.spy.subscribe("_INBOX.>", "")
}

// boot starts a service and its sidecar afresh, as a new pod does.
func (w *world) boot(s *service) {
	options := w.options
	options.Service = s.name
	started, err := sidecar.Start(w.t.Context(), options)
	must(w.t, err)
	w.t.Cleanup(started.Close)
	*s = service{role: s.role, socket: dial(w.t, started.URL()), sidecar: started, keys: map[place]string{}, carries: map[string]string{}}
	if s.knowsSecrets {
		s.all = w.secrets.with(s.name)
	}
	for _, heard := range s.listens {
		queue := ""
		if s.name != spy && w.oneIn(4) {
			queue = fmt.Sprint(s.name, len(w.steps)) // a group of one, as the server's choice is random
		}
		s.subscribe(place{live, heard}.subject(">"), queue)
	}
	flush(s.socket)
}

func (w *world) reload(engine *policy.Engine) {
	w.note("reload")
	w.options.Policy, w.reloaded = engine, true
	for _, s := range w.everyone() {
		must(w.t, s.sidecar.Reload(engine))
	}
	// Not earlier: it would have heard, quite legally, what is secret now.
	w.spy.subscribe(pick(w.dice, ">", "rec.>", "$KV.box.>"), "")
	for _, name := range []string{"relay", "kiosk"} {
		w.callAPI(w.named(name), message{subject: api + "DIRECT.GET.REC", body: `{"seq":1}`}) // the first of the stocked secrets
	}
}

func (w *world) everyone() []*service { return append([]*service{w.spy}, w.services...) }

func (w *world) named(name string) *service {
	return w.services[slices.IndexFunc(w.services, func(s *service) bool { return s.name == name })]
}

func (w *world) note(format string, args ...any) {
	w.step.moves = append(w.step.moves, fmt.Sprintf(format, args...))
}

// settle has everyone read what the bus has sent.
func (w *world) settle() {
	sockets := []*socket{w.witness}
	for _, s := range w.everyone() {
		sockets = append(sockets, s.socket)
	}
	flush(sockets...)
}

// endStep has each service that learned something tell the spy. So a secret that reaches
// a service without raising it, or in a place that is declared public, shows at once.
func (w *world) endStep() {
	w.feedWatchers()
	for _, each := range w.inboxes {
		each.owner.write("UNSUB " + each.sid)
	}
	w.settle()
	w.inboxes, w.witness.heard = nil, nil
	for _, s := range w.services {
		if !w.record(s) || w.isLow(s.role) || s.labelling == floating && s.holds != lowest {
			continue
		}
		told := plainly(s.public, "Sluice-Level: low")
		if s.labelling == floating {
			told = plainly(s.all)
		}
		refused := s.publish(message{subject: gossip, header: told.labels, body: s.name + " knows " + told.outside.token()})
		if w.record(s); refused && s.holds == lowest && w.oneIn(2) {
			w.restart(s) // a raised service can show no more
		}
	}
	flush(w.spy.socket)
	w.record(w.spy)
	w.steps, w.step = append(w.steps, w.step), step{heard: map[string][]string{}}
}

// record moves what a service has read into the step and into its memory.
func (w *world) record(s *service) (heardAny bool) {
	texts := make([]string, len(s.heard))
	for i, each := range inMaskedOrder(s.heard) {
		texts[i] = s.numberSealedTexts(each.text)
		s.learn(each.frame, texts[i], w.system)
	}
	s.heard, w.step.heard[s.name] = nil, append(w.step.heard[s.name], texts...)
	return len(texts) > 0
}

func (w *world) restart(s *service) {
	w.note("%s restarts", s.name)
	w.dropConsumers(func(c *consumer) bool { return c.owner == s && c.sid != "" })
	must(w.t, s.conn.Close())
	s.sidecar.Close()
	w.boot(s)
	flush(s.socket)
	w.record(s)
}
