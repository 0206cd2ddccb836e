package futures_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/futures"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/labels/flow"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/embedded"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// startExample runs systemYAML with a lab that answers, and returns what connects
// a service to its sidecar.
func startExample(ctx context.Context) (connect func(service string) *nats.Conn, stop func()) {
	engine := must(policy.New(ctx, must(config.Parse("sluice.yaml", []byte(systemYAML))), policy.Options{}))
	running := must(embedded.Start(ctx, embedded.Options{Policy: engine, Log: slog.New(slog.DiscardHandler)}))
	connect = func(service string) *nats.Conn { return must(nats.Connect(running.URL(service), nats.NoReconnect())) }
	lab := connect("lab")
	must(lab.Subscribe("lab.detect", func(request *nats.Msg) { _ = request.Respond([]byte("positive")) }))
	must(lab.RTT())
	return connect, running.Close
}

func Example() {
	ctx := context.Background()
	connect, stop := startExample(ctx)
	defer stop()
	desk, doctor := connect("desk"), connect("doctor")

	future, err := futures.Call[string](ctx, desk, "lab.detect", "patient-1", futures.WithTimeout(time.Minute))
	if err != nil {
		panic(err)
	}
	_, err = future.Get(ctx, desk)
	fmt.Println(errors.Is(err, futures.ErrDenied)) // true: the desk is low
	fmt.Println(future.Get(ctx, doctor))           // positive <nil>
	// Output:
	// true
	// positive <nil>
}

func ExampleKept() {
	ctx := context.Background()
	connect, stop := startExample(ctx)
	defer stop()
	desk, doctor := connect("desk"), connect("doctor")

	_, err := futures.Request[string](ctx, desk, "lab.detect", "patient-1")
	if future, ok := futures.Kept[string](err); ok {
		fmt.Println(future.Get(ctx, doctor)) // positive <nil>
	}
	// Output: positive <nil>
}

// review sends a high notice and then a low one.
func review(ctx context.Context, conn *nats.Conn) error {
	pc := flow.NewService(conn, labels.Default()).Begin()

	result := flow.Request[string](ctx, pc, "lab.detect", flow.Public("patient-1")) // high
	isPositive := flow.Map(result, func(text string) bool { return text == "positive" })

	advice := flow.NewVar(pc, flow.Public("go home"))
	err := flow.If(pc, isPositive, func() error {
		return advice.Set(pc, flow.Public("see the doctor"))
	}, nil, advice) // advice is high from here on, whichever way it went
	if err != nil {
		return err
	}
	if err := flow.Publish(pc, "notice", advice.Get()); err != nil { // for the cleared only
		return err
	}
	return flow.Publish(pc, "notice", flow.Public("next, please")) // for everyone
}

func Example_tracked() {
	ctx := context.Background()
	connect, stop := startExample(ctx)
	defer stop()
	desk, doctor := connect("desk"), connect("doctor")
	atDesk, atDoctor := must(desk.SubscribeSync("notice")), must(doctor.SubscribeSync("notice"))
	if err := errors.Join(desk.Flush(), doctor.Flush(), review(ctx, connect("ward"))); err != nil {
		panic(err)
	}
	fmt.Printf("doctor: %s\n", must(atDoctor.NextMsg(time.Minute)).Data)
	fmt.Printf("desk: %s\n", must(atDesk.NextMsg(time.Minute)).Data)
	// Output:
	// doctor: see the doctor
	// desk: next, please
}

func Example_handler() {
	ctx := context.Background()
	connect, stop := startExample(ctx)
	defer stop()
	conn, pc := connect("clerk"), flow.NewService(connect("ward"), labels.Default()).Begin()

	clerk := flow.NewService(conn, labels.Default())
	_, err := conn.Subscribe("clerk.admit", clerk.Handler(func(_ *flow.Context, m flow.Message) (flow.Body, error) {
		name := flow.Param[string](m, "name") // low, although the message is high
		return flow.Map(name, func(name string) string { return "welcome, " + name }), nil
	}))
	if err := errors.Join(err, conn.Flush()); err != nil {
		panic(err)
	}

	reply := flow.Request[string](ctx, pc, "clerk.admit", flow.Params{
		"name":      flow.Public("patient-1"),
		"diagnosis": flow.Labelled(high, "flu"),
	})
	fmt.Println(must(reply.UnsafeReveal()), reply.Label().IsLowest())
	// Output: welcome, patient-1 true
}

func TestTheManualQuotesTheseExamples(t *testing.T) {
	words := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	source := words(string(must(os.ReadFile("example_test.go"))))
	for _, page := range []string{"../docs/futures.md", "../docs/flow.md"} {
		samples := regexp.MustCompile("(?s)```go\r?\n(.*?)```").FindAllStringSubmatch(string(must(os.ReadFile(page))), -1)
		if len(samples) == 0 {
			t.Errorf("%s has no Go sample", page)
		}
		for _, sample := range samples {
			if !strings.Contains(source, words(sample[1])) {
				t.Errorf("no example runs this sample of %s:\n%s", page, sample[1])
			}
		}
	}
}
