package tworun

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

const api = "$JS.API."

func (w *world) createStores() {
	_, err := w.operator.CreateStream(w.t.Context(), jetstream.StreamConfig{
		Name: "REC", Subjects: []string{"rec.>"}, Storage: jetstream.MemoryStorage, AllowDirect: true, AllowAtomicPublish: true,
	})
	must(w.t, err)
	_, err = w.operator.CreateKeyValue(w.t.Context(), jetstream.KeyValueConfig{Bucket: "box", Storage: jetstream.MemoryStorage})
	must(w.t, err)
	w.streams = []string{"REC", "KV_box"}
}

// stock gives each store what random moves seldom do: secrets that the reload will
// declare, a low push consumer that waits for them, and a consumer with a secret filter.
func (w *world) stock() {
	doctor, kiosk := w.named("doctor"), w.named("kiosk")
	for _, in := range stores {
		said := w.speak(doctor, ward)
		w.note("doctor stocks %s", in.stream)
		w.request(doctor, said.to(place{in, later}.subject(said.outside.token())))
		w.createConsumer(doctor, in, place{in, ward}.subject(said.outside.token()), false)
		w.endStep()
		w.createConsumer(kiosk, in, place{in, later}.subject(">"), true)
		w.endStep()
		w.stockSealed(doctor, kiosk, in)
	}
}

// stockSealed has a low service get and pull a message with sealed values, which it then carries.
func (w *world) stockSealed(writer, reader *service, in medium) {
	said, orders := plainly(writer.public), place{in, order}
	said.members = w.sealedMembers(writer)
	w.note("%s stores an order", writer.name)
	w.request(writer, said.to(orders.subject(said.outside.token())))
	w.callAPI(reader, message{subject: api + "DIRECT.GET." + in.stream + "." + orders.subject(">")})
	w.createConsumer(reader, in, orders.subject(">"), false)
	w.pull(reader, w.consumers[len(w.consumers)-1])
	w.endStep()
}

// composeStored returns a random write to the stream or the bucket, under a new key.
func (w *world) composeStored(s *service) message {
	to := place{pick(w.dice, stores...), pick(w.dice, storedClasses...)}
	if s.name == users && w.oneIn(2) {
		to.class = card
	}
	as := to.class
	// Before the reload, a trusted service stores secrets where nobody has declared them yet.
	if s.labelling == declared && !w.reloaded && w.oneIn(2) {
		to.class, as = later, ward
	}
	said := w.speak(s, as)
	m := said.to(to.subject(said.outside.token()))
	switch token := said.outside.token(); w.IntN(4) {
	case 0:
		m.header = append(m.header, "Nats-Msg-Id: "+token)
	case 1:
		if to.stream == "REC" && as == to.class { // the ack repeats the id
			m.header = append(m.header, "Nats-Batch-Id: "+token, "Nats-Batch-Sequence: 1", "Nats-Batch-Commit: 1")
		}
	}
	if to.class != later {
		s.keys[to] = m.subject
	}
	return m
}

func (w *world) store(s *service) {
	m := w.composeStored(s)
	w.note("%s stores %q", s.name, m)
	w.request(s, m)
}

// mayRead keeps everyone from the secrets that are stored before the reload declares them.
func (w *world) mayRead(filter string) bool {
	return w.reloaded || classOf(filter) != later && classOf(filter) != ">"
}

// chooseFilter returns all of a store, a class, or a key that the service wrote.
func (w *world) chooseFilter(s *service) (from medium, filter string) {
	in := place{pick(w.dice, stores...), pick(w.dice, append([]class{later, ward, ward, card}, storedClasses...)...)}
	switch {
	case w.oneIn(8):
		return in.medium, in.prefix + ".>"
	case in.class == ward && !w.oneIn(4):
		return in.medium, cmp.Or(s.keys[in], in.subject(w.speak(s, ward).outside.token()))
	}
	return in.medium, in.subject(">")
}

func (w *world) getStored(s *service) {
	from, filter := w.chooseFilter(s)
	if !w.mayRead(filter) {
		return
	}
	last := fmt.Sprintf(`{"last_by_subj":%q}`, filter)
	requests := []message{
		{subject: api + "STREAM.MSG.GET." + from.stream, body: last},
		{subject: api + "DIRECT.GET." + from.stream, body: last},
		{subject: api + "DIRECT.GET." + from.stream + "." + filter},
		{subject: api + "DIRECT.GET." + from.stream, body: fmt.Sprintf(`{"next_by_subj":%q,"no_hdr":true}`, filter)},
		{subject: api + "STREAM.INFO." + from.stream, body: fmt.Sprintf(`{"subjects_filter":%q}`, filter)},
	}
	if w.reloaded {
		requests = append(requests, message{subject: api + "STREAM.MSG.GET." + from.stream, body: fmt.Sprintf(`{"seq":%d}`, 1+w.IntN(10))})
	}
	w.callAPI(s, pick(w.dice, requests...))
}

// callAPI reports whether the request succeeded.
func (w *world) callAPI(s *service, m message) bool {
	w.note("%s asks %q", s.name, m)
	answer := w.request(s, m)
	return !answer.isStatus() && !strings.Contains(answer.body, `"error":`)
}

// freeText returns the members of a configuration that hold whatever the service likes.
func freeText(said speech) string {
	return fmt.Sprintf(`"description":%q,"metadata":{%q:%q}`, said.outside.text(), said.outside.token(), said.outside.text())
}

// addStream creates a stream, or changes one that some service created. Its name is public.
func (w *world) addStream(s *service) {
	verb, name := "CREATE", fmt.Sprint("S", len(w.steps))
	if made := w.streams[len(stores):]; len(made) > 2 {
		verb, name = "UPDATE", pick(w.dice, made...)
	}
	said := w.speak(s, news)
	config := fmt.Sprintf(`{"name":%q,"storage":"memory","subjects":["own.%s"],%s`, name, name, freeText(said))
	if w.oneIn(2) {
		config += fmt.Sprintf(`,"placement":{"tags":[%q]},"republish":{"src":"own.%s","dest":"copy.%s"}`, said.outside.token(), name, said.outside.token())
	}
	if w.callAPI(s, message{subject: api + "STREAM." + verb + "." + name, header: said.labels, body: config + "}"}) && verb == "CREATE" {
		w.streams = append(w.streams, name)
	}
}

func (w *world) inspectStream(s *service) {
	w.callAPI(s, message{subject: api + "STREAM." + pick(w.dice, "LIST", "NAMES", "INFO."+pick(w.dice, w.streams...), "INFO."+pick(w.dice, w.streams...))})
}

// consumer is a pull consumer, or a push consumer such as a KV watch has.
type consumer struct {
	owner                           *service
	stream, name, filter, deliverTo string
	// sid is set while the owner listens on deliverTo.
	sid       string
	delivered int
}

func (c *consumer) path() string { return c.stream + "." + c.name }

func (w *world) addConsumer(s *service) {
	from, filter := w.chooseFilter(s)
	w.createConsumer(s, from, filter, w.oneIn(2))
}

func (w *world) createConsumer(s *service, from medium, filter string, push bool) {
	c := &consumer{owner: s, stream: from.stream, name: fmt.Sprint("c", len(w.steps)), filter: filter}
	delivery := `"ack_policy":"explicit","ack_wait":3600000000000`
	if push {
		c.deliverTo = pick(w.dice, "_INBOX.push.", "push.") + c.name
		delivery = fmt.Sprintf(`"ack_policy":"none","deliver_subject":%q,"headers_only":%t`, c.deliverTo, w.oneIn(4))
	}
	said, naming := w.speak(s, news), "durable_name"
	if w.oneIn(3) {
		// Without a durable name all of it has a label, even a filter on a low subject.
		if naming = "name"; w.oneIn(2) && classOf(filter) != later && classOf(filter) != ward {
			c.filter = place{from, news}.subject(said.outside.token())
		}
	}
	config := fmt.Sprintf(`{"stream_name":%q,"config":{%q:%q,"inactive_threshold":3600000000000,"filter_subject":%q,%s,%s}}`,
		c.stream, naming, c.name, c.filter, delivery, freeText(said))
	if w.callAPI(s, message{subject: api + "CONSUMER.CREATE." + c.path() + "." + c.filter, header: said.labels, body: config}) {
		w.consumers = append(w.consumers, c)
	}
}

func (w *world) inspectConsumer(s *service) {
	if len(w.consumers) == 0 {
		return
	}
	switch c := pick(w.dice, w.consumers...); {
	case c.deliverTo == "" && w.oneIn(2):
		if w.callAPI(s, message{subject: api + "CONSUMER.RESET." + c.path(), body: `{"seq":1}`}) {
			c.delivered = 0
		}
	default:
		w.callAPI(s, message{subject: api + "CONSUMER." + pick(w.dice, "INFO."+c.path(), "LIST."+c.stream, "NAMES."+c.stream)})
	}
}

// consume pulls from anybody's consumer, or has the owner of a push consumer begin to listen.
func (w *world) consume(s *service) {
	if len(w.consumers) == 0 {
		return
	}
	switch c := pick(w.dice, w.consumers...); {
	case !w.mayRead(c.filter), c.sid != "":
	case c.deliverTo != "":
		w.note("%s listens to %s, on %s", c.owner.name, c.path(), c.filter)
		c.sid = c.owner.subscribe(c.deliverTo, "")
	default:
		w.pull(s, c)
	}
}

func (w *world) pull(s *service, c *consumer) {
	batch := min(3, w.countStored(c)-c.delivered)
	reply, sid := w.listen(s, w.unlabelledToken(s))
	w.note("%s pulls %d from %s, on %s", s.name, batch, c.path(), c.filter)
	s.publish(message{subject: api + "CONSUMER.MSG.NEXT." + c.path(), reply: reply, body: fmt.Sprintf(`{"batch":%d,"no_wait":%t}`, max(batch, 1), batch == 0)})
	got := awaitDeliveries(s, sid, max(batch, 1), frame.isStatus)
	c.delivered += len(got)
	if flush(s.socket); slices.ContainsFunc(s.heard, frame.isError) {
		w.dropConsumers(func(other *consumer) bool { return other == c })
		return
	}
	for _, f := range got {
		said := w.speak(s, news)
		w.request(s, message{subject: f.reply, header: said.labels, body: pick(w.dice, "+ACK", "+TERM "+said.outside.text())})
	}
}

// feedWatchers waits until each push consumer has delivered all that it can, or is refused.
func (w *world) feedWatchers() {
	w.dropConsumers(func(c *consumer) bool {
		if c.sid == "" {
			return false
		}
		isRefusal := func(f frame) bool { return f.isError() && strings.Contains(f.control, `"`+c.deliverTo+`"`) }
		due := w.countStored(c) - c.delivered
		got := awaitDeliveries(c.owner, c.sid, due, isRefusal)
		c.delivered += len(got)
		return len(got) < due || w.oneIn(16)
	})
}

// awaitDeliveries returns count deliveries to a subscription, or those before a frame that ends them.
func awaitDeliveries(s *service, sid string, count int, ends func(frame) bool) (got []frame) {
	for next := 0; len(got) < count; next++ {
		for next == len(s.heard) {
			s.readFrame("a delivery")
		}
		switch f := s.heard[next]; {
		case ends(f):
			return got
		case f.sid == sid:
			got = append(got, f)
		}
	}
	return got
}

func (w *world) countStored(c *consumer) (count int) {
	stream, err := w.operator.Stream(w.t.Context(), c.stream)
	must(w.t, err)
	info, err := stream.Info(w.t.Context(), jetstream.WithSubjectFilter(c.filter))
	must(w.t, err)
	for _, each := range info.State.Subjects {
		count += int(each)
	}
	return count
}

// dropConsumers has the operator delete consumers. How far a refused one got is a matter of timing.
func (w *world) dropConsumers(drop func(*consumer) bool) {
	w.consumers = slices.DeleteFunc(w.consumers, func(c *consumer) bool {
		if !drop(c) {
			return false
		}
		if c.sid != "" {
			c.owner.write("UNSUB " + c.sid)
			flush(c.owner.socket)
		}
		must(w.t, w.operator.DeleteConsumer(w.t.Context(), c.stream, c.name))
		return true
	})
}
