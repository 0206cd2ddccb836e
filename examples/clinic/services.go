package clinic

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"

	"github.com/sluice/sluice/futures"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/labels/flow"
)

// order holds the arguments of the Proxy's publish. All of them are low.
type order struct {
	Result    futures.Future[string] `json:"result"`
	Patient   string                 `json:"patient"`
	Personnel []string               `json:"personnel"`
}

// produce does the work of the paper's Service. That is a low service: it orders a test and passes the future on,
// without waiting for a result that it may not be allowed to read.
func produce(ctx context.Context, conn *nats.Conn, patient string) (futures.Future[string], error) {
	future, err := futures.Call[string](ctx, conn, "lab.detect", patient, futures.WithTimeout(10*time.Second))
	if err != nil {
		return future, err
	}
	body, err := json.Marshal(order{future, patient, personnel})
	if err != nil {
		return future, err
	}
	return future, conn.Publish("proxy.publish", body)
}

// detect returns the handler of the paper's Lab, which answers with a test result. Each result has a label of its own.
func detect(lattice *labels.Lattice) flow.Handler {
	results := map[string]flow.Value[string]{
		"patient-1": flow.Labelled(lattice.Top(), "gene test positive"),
		"patient-2": flow.Public("sample too small, please come again"),
	}
	return func(pc *flow.Context, message flow.Message) (flow.Body, error) {
		found := flow.NewVar(pc, flow.Value[string]{})
		err := flow.With(pc, flow.Content[string](message), func(patient string, err error) error {
			if err != nil {
				return err
			}
			result, ok := results[patient]
			if !ok {
				result = flow.Failure[string](fmt.Errorf("there is no sample from %q", patient))
			}
			return found.Set(pc, result)
		}, found)
		return found.Get(), err
	}
}

// publish returns the handler of the paper's Proxy. It sends the result to the patient and the personnel, and leaves it
// to Sluice to block those who are not cleared. Reading a high result does not make its call to produce high.
func publish(ctx context.Context) flow.Handler {
	return func(pc *flow.Context, message flow.Message) (flow.Body, error) {
		err := flow.With(pc, flow.Content[order](message), func(o order, err error) error {
			if err != nil {
				return err
			}
			result := futures.GetTracked(ctx, pc, flow.Public(o.Result))
			for _, name := range append([]string{o.Patient}, o.Personnel...) {
				if err := flow.Publish(pc, "signal."+name, result); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		return nil, flow.Publish(pc, "service.produce", nil)
	}
}

// signal returns the handler of a patient or one of the personnel, which is plain nats.go and knows nothing of Sluice.
// A test that failed comes as an error header, with no result.
func signal(hear func(result string)) nats.MsgHandler {
	return func(message *nats.Msg) {
		if message.Header.Get(micro.ErrorCodeHeader) == "" {
			hear(string(message.Data))
		}
	}
}
