package flow_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/labels/flow"
)

const programCount = 600

// runner runs programs on a bus, and overhears all that they send, replies too.
type runner struct {
	*bed
	everything *nats.Subscription
	current    atomic.Pointer[machine]
}

func newRunner(t *testing.T) *runner {
	r := &runner{bed: newBed(t)}
	r.ok(r.out.Unsubscribe())
	r.service.OnError = func(labels.Label, error) {}
	r.everything = must(r.conn.SubscribeSync(">"))
	for index := range methodCount {
		r.handle(fmt.Sprint("method.", index), func(pc *flow.Context, message flow.Message) (flow.Body, error) {
			f := frame{r.current.Load(), pc, [2]flow.Value[int]{flow.Param[int](message, "a"), flow.Param[int](message, "b")}}
			if err := f.run(f.program.methods[index].body); err != nil {
				return nil, err
			}
			return f.evaluate(f.program.methods[index].result), nil
		})
	}
	return r
}

// observe returns what a sidecar would deliver to the observer, and how much it would withhold.
func (r *runner) observe(p program, inputs [inputCount]flow.Value[int], observer labels.Label) (seen []string, withheld int) {
	m := &machine{ctx: r.Context(), program: p, inputs: inputs}
	r.current.Store(m)
	ending := frame{machine: m, pc: r.service.Begin()}.run(p.main)
	r.ok(r.conn.Publish("end", nil))
	for {
		message := must(r.everything.NextMsg(testbus.Patience))
		switch {
		case message.Subject == "end":
			return append(seen, fmt.Sprint("ended with ", ending)), withheld
		case !must(lattice.Parse(message.Header.Get("Sluice-Level"))).FlowsTo(observer):
			withheld++
		case strings.HasPrefix(message.Subject, nats.InboxPrefix):
			seen = append(seen, fmt.Sprintf("reply %s %v", message.Data, message.Header))
		default:
			seen = append(seen, fmt.Sprintf("%s %s %v", message.Subject, message.Data, message.Header))
		}
	}
}

func (g generator) label() labels.Label {
	all := []string{"low", "low", "mid", "high", "low+eu", "low+phi", "mid+phi"}
	return must(lattice.Parse(all[g.IntN(len(all))]))
}

// Two runs whose inputs differ only above an observer look the same to it.
func TestNonInterference(t *testing.T) {
	r := newRunner(t)
	var totalSeen, totalWithheld int
	for seed := range uint64(programCount) {
		g := generator{rand.New(rand.NewPCG(seed, 0))}
		p, observer := g.program(), g.label()
		var first, second [inputCount]flow.Value[int]
		for i := range inputCount {
			label, number := g.label(), g.IntN(100)
			first[i], second[i] = flow.Labelled(label, number), flow.Labelled(label, number)
			if !label.FlowsTo(observer) {
				second[i] = flow.Labelled(label, number+1+g.IntN(3))
			}
		}
		one, withheld := r.observe(p, first, observer)
		other, _ := r.observe(p, second, observer)
		if !slices.Equal(one, other) {
			t.Fatalf("leak with seed %d: an observer at %s tells the runs of %+v apart:\n%s\n\n%s",
				seed, lattice.Format(observer), p, strings.Join(one, "\n"), strings.Join(other, "\n"))
		}
		totalSeen, totalWithheld = totalSeen+len(one)-1, totalWithheld+withheld
	}
	if totalSeen < programCount || totalWithheld < programCount {
		t.Fatalf("the programs are too tame: %d messages were seen and %d withheld", totalSeen, totalWithheld)
	}
}

// Labelling everything high would never leak either.
func TestPublicInputsStayPublic(t *testing.T) {
	r := newRunner(t)
	for seed := range uint64(programCount / 6) {
		p := generator{rand.New(rand.NewPCG(seed, 0))}.program()
		if _, withheld := r.observe(p, [inputCount]flow.Value[int]{flow.Public(1), flow.Public(2)}, labels.Label{}); withheld > 0 {
			t.Fatalf("needless label with seed %d: %d messages of %+v were withheld", seed, withheld, p)
		}
	}
}
