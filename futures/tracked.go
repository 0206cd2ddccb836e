package futures

import (
	"context"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels/flow"
)

// CallTracked is [Call] for a tracked service. The invocation has the label of
// body joined with the context's; the future's id has only the context's.
func CallTracked[T any](ctx context.Context, pc *flow.Context, target string, body flow.Body, options ...Option) flow.Value[Future[T]] {
	id := flow.Request[string](ctx, pc, subject.CallPrefix+target, body, options...)
	return flow.Map(id, func(id string) Future[T] { return Future[T]{id} })
}

// GetTracked is [Future.Get] for a tracked service. The value, or the error in
// its place, has the future's label joined with those of the id and the context.
func GetTracked[T any](ctx context.Context, pc *flow.Context, future flow.Value[Future[T]]) flow.Value[T] {
	result := flow.NewVar(pc, flow.Value[T]{})
	err := flow.With(pc, future, func(future Future[T], err error) error {
		if err == nil && future.id == "" {
			err = errZeroFuture
		}
		value := flow.Failure[T](err)
		if err == nil {
			acrossReconnects(ctx, pc.Conn(), func(ctx context.Context) error {
				value = flow.Request[T](ctx, pc, subject.GetPrefix+future.id, nil, boundWait(ctx))
				_, err := value.UnsafeReveal() // this acts only on a lost connection, which no secret can cause
				return err
			})
		}
		return result.Set(pc, value)
	}, result)
	if err != nil {
		return flow.Failure[T](err)
	}
	return result.Get()
}
