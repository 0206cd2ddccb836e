package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/audit"
)

const redialEvery = time.Second

// Watcher follows the taps of several sidecars. Its functions are called one at a time.
type Watcher struct {
	Filter Filter
	// Flow receives each record. An error from it ends the watch.
	Flow func(audit.Record) error
	// Notice is told when a source is connected or lost, and of gaps.
	Notice func(source Source, text string)
}

// Watch runs until ctx ends, which is no error. It fails unless all sources can
// be opened at first. One that is lost later is dialled until it is back or
// refuses the token.
func (w Watcher) Watch(ctx context.Context, sources []Source) error {
	watching, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	run := &watch{Watcher: w}
	var followers sync.WaitGroup
	for _, source := range sources {
		stream, err := source.Open(watching, w.Filter)
		if err != nil {
			stop(err)
			break
		}
		followers.Go(func() { stop(run.follow(watching, source, stream)) })
	}
	followers.Wait()
	select {
	case <-ctx.Done():
		return nil
	default:
		return context.Cause(watching)
	}
}

type watch struct {
	Watcher
	turn    sync.Mutex
	flowErr error
}

func (w *watch) follow(ctx context.Context, source Source, stream *Stream) error {
	for {
		w.notice(source, "watching")
		lost, err := w.relay(source, stream)
		if err != nil {
			return err
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if errors.Is(lost, io.EOF) {
			lost = errors.New("the sidecar stopped")
		}
		w.notice(source, fmt.Sprintf("%v; its flows are missed until it is back", lost))
		if stream, err = w.redial(ctx, source); err != nil {
			return err
		}
	}
}

// relay passes events on until the stream is lost or Flow fails.
func (w *watch) relay(source Source, stream *Stream) (lost, failed error) {
	defer stream.Close()
	for {
		event, err := stream.Next()
		if err != nil {
			return err, nil
		}
		if event.Gap > 0 {
			w.notice(source, fmt.Sprintf("missed %d flows that came faster than they were read; narrow the filter", event.Gap))
		} else if err := w.flow(event.Record); err != nil {
			return nil, err
		}
	}
}

func (w *watch) redial(ctx context.Context, source Source) (*Stream, error) {
	for {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(redialEvery):
		}
		if stream, err := source.Open(ctx, w.Filter); err == nil || errors.Is(err, ErrToken) {
			return stream, err
		}
	}
}

func (w *watch) flow(record audit.Record) error {
	w.turn.Lock()
	defer w.turn.Unlock()
	if w.flowErr == nil {
		w.flowErr = w.Flow(record)
	}
	return w.flowErr
}

func (w *watch) notice(source Source, text string) {
	w.turn.Lock()
	defer w.turn.Unlock()
	w.Notice(source, text)
}
