package main

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
)

// patience bounds every wait, so that a lost message ends the run with an error.
const patience = 30 * time.Second

// clients holds the plain nats.go connections that are used for one turn.
type clients struct {
	senders  []*nats.Conn
	receiver *nats.Conn
}

func (p path) connect(senders int) (c clients, err error) {
	c.receiver, err = nats.Connect(p.receiver, nats.NoReconnect(), nats.Timeout(patience))
	for err == nil && len(c.senders) < senders {
		var sender *nats.Conn
		sender, err = nats.Connect(p.sender, nats.NoReconnect(), nats.Timeout(patience))
		c.senders = append(c.senders, sender)
	}
	return c, err
}

func (c clients) close() {
	for _, conn := range append(c.senders, c.receiver) {
		conn.Close()
	}
}

// answer makes the receiver echo requests on a new subject, and returns once a request has been answered. By then the
// receiver's earlier subscriptions have reached every hop too.
func (c clients) answer() (subject string, err error) {
	subject = fmt.Sprintf("bench.echo.%d", time.Now().UnixNano())
	_, err = c.receiver.Subscribe(subject, func(m *nats.Msg) { _ = m.Respond(m.Data) }) // the request reports a failure
	for deadline := time.Now().Add(patience); err == nil; time.Sleep(time.Millisecond) {
		if _, err := c.senders[0].Request(subject, nil, time.Second); err == nil || time.Now().After(deadline) {
			return subject, err
		}
	}
	return "", err
}

// flood is one-way traffic, as fast as it goes.
type flood struct {
	payload []byte
	// header is nil for messages without one.
	header nats.Header
	// subjects are those that the senders publish on, in rotation. patterns are those that the receiver subscribes to.
	subjects, patterns []string
	connections        int
	// next is where the last turn stopped among the subjects.
	next int
}

func floodOf(size int) *flood {
	return &flood{payload: make([]byte, size), subjects: []string{"bench.data.0000000"}, patterns: []string{"bench.data.>"}, connections: 1}
}

// run floods p for one turn. It returns the messages received per second, and the nanoseconds of CPU time that a hop
// spent on each. At most 16 batches are under way, so nobody is dropped as a slow consumer.
func (f *flood) run(p path, turn time.Duration) ([]float64, error) {
	c, err := p.connect(f.connections)
	defer c.close()
	batch, underWay := min(2048, (512<<10)/len(f.payload)), make(chan struct{}, 16)
	var received atomic.Int64
	count := func(*nats.Msg) {
		if received.Add(1)%int64(batch) == 0 {
			<-underWay
		}
	}
	for i := 0; i < len(f.patterns) && err == nil; i++ {
		_, err = c.receiver.Subscribe(f.patterns[i], count)
	}
	if err == nil {
		_, err = c.answer()
	}
	timeout := time.After(turn + patience)
	reserve := func() {
		select {
		case underWay <- struct{}{}:
		case <-timeout:
			err = fmt.Errorf("%s lost messages", p.name)
		}
	}
	before, beforeErr := p.cpuTime()
	start := time.Now()
	for err == nil && time.Since(start) < turn {
		reserve()
		for i := 0; i < batch && err == nil; i++ {
			f.next++
			err = f.publish(c.senders[f.next%len(c.senders)], f.subjects[f.next%len(f.subjects)])
		}
	}
	for i := 0; i < cap(underWay) && err == nil; i++ {
		reserve()
	}
	messages, took := float64(received.Load()), time.Since(start)
	after, afterErr := p.cpuTime()
	return []float64{messages / took.Seconds(), float64(after-before) / messages}, errors.Join(err, beforeErr, afterErr)
}

func (f *flood) publish(sender *nats.Conn, subject string) error {
	if f.header == nil {
		return sender.Publish(subject, f.payload)
	}
	return sender.PublishMsg(&nats.Msg{Subject: subject, Header: f.header, Data: f.payload})
}

// exchange is the outcome of a turn of requests.
type exchange struct {
	// microseconds holds each round trip, sorted.
	microseconds []float64
	// busy is the share of one core that each hop used.
	busy float64
}

func (e exchange) percentile(p int) float64 { return e.microseconds[len(e.microseconds)*p/100] }

// request sends 128-byte requests one at a time: on each tick of interval, or
// without pause if that is zero.
func request(p path, turn, interval time.Duration) (e exchange, err error) {
	c, err := p.connect(1)
	defer c.close()
	if err != nil {
		return e, err
	}
	subject, answerErr := c.answer()
	before, cpuErr := p.cpuTime()
	payload, tick, start := make([]byte, 128), time.Tick(interval), time.Now()
	for err = errors.Join(answerErr, cpuErr); err == nil && (time.Since(start) < turn || len(e.microseconds) == 0); {
		if tick != nil {
			<-tick
		}
		sent := time.Now()
		_, err = c.senders[0].Request(subject, payload, patience)
		e.microseconds = append(e.microseconds, time.Since(sent).Seconds()*1e6)
	}
	after, cpuErr := p.cpuTime()
	e.busy = (after - before).Seconds() / time.Since(start).Seconds()
	slices.Sort(e.microseconds)
	return e, errors.Join(err, cpuErr)
}

// cpuTime returns the mean CPU time that the path's hops have used so far.
func (p path) cpuTime() (mean time.Duration, err error) {
	for _, hop := range p.hops {
		used, hopErr := hop.CPUTime()
		mean, err = mean+used/time.Duration(len(p.hops)), errors.Join(err, hopErr)
	}
	return mean, err
}
