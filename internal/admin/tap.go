package admin

import (
	"context"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/audit"
)

const (
	tapPath     = "/tap"
	tapType     = "application/x-ndjson"
	maxViewers  = 16
	viewerQueue = 4096
	// heartbeat is how often a quiet stream carries an empty line, so that each end
	// notices when the other is gone.
	heartbeat = 10 * time.Second
	// chunkBytes is how much is gathered before it is sent.
	chunkBytes = 32 << 10
)

// tap streams records as JSON lines. Where a viewer fell behind, the line
// {"gap":N} stands for the N records that it missed.
type tap struct {
	feed  *audit.Feed
	seats chan struct{}
}

func newTap(feed *audit.Feed) *tap { return &tap{feed, make(chan struct{}, maxViewers)} }

func (t *tap) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	filter := parseFilter(r.URL.Query())
	if err := filter.Check(); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	select {
	case t.seats <- struct{}{}:
		defer func() { <-t.seats }()
	default:
		http.Error(w, fmt.Sprintf("%d taps are open already: close one", maxViewers), http.StatusTooManyRequests)
		return
	}
	w.Header().Set("Content-Type", tapType)
	if r.Method == http.MethodHead {
		return
	}
	v := &viewer{filter: filter, queue: make(chan queued, viewerQueue)}
	// Listening comes before the response's header, so a viewer that has the header misses nothing.
	defer t.feed.Listen(filter.interest(), v.offer)()
	v.stream(r.Context(), w)
}

type viewer struct {
	filter Filter
	queue  chan queued
	missed atomic.Uint64
}

type queued struct {
	missedBefore uint64
	record       audit.Record
}

func (v *viewer) offer(record audit.Record) {
	if !v.filter.matches(record) {
		return
	}
	next := queued{v.missed.Swap(0), record.Clipped()}
	select {
	case v.queue <- next:
	default:
		v.missed.Add(next.missedBefore + 1)
	}
}

func (v *viewer) stream(ctx context.Context, w http.ResponseWriter) {
	control := http.NewResponseController(w)
	send := func(lines []byte) bool {
		_ = control.SetWriteDeadline(time.Now().Add(writeTimeout))
		_, err := w.Write(lines)
		return err == nil && control.Flush() == nil
	}
	quiet := time.NewTicker(heartbeat)
	defer quiet.Stop()
	var lines []byte
	for send(lines) {
		select {
		case <-ctx.Done():
			if len(v.queue) > 0 {
				send(v.gather(lines[:0], <-v.queue))
			}
			return
		case <-quiet.C:
			lines = append(appendGap(lines[:0], v.missed.Swap(0)), '\n')
		case first := <-v.queue:
			lines = v.gather(lines[:0], first)
		}
	}
}

// gather appends next and what else is waiting, up to about one chunk.
func (v *viewer) gather(lines []byte, next queued) []byte {
	for {
		lines = next.record.AppendLine(appendGap(lines, next.missedBefore))
		if len(v.queue) == 0 {
			return appendGap(lines, v.missed.Swap(0))
		}
		if len(lines) >= chunkBytes {
			return lines
		}
		next = <-v.queue
	}
}

func appendGap(lines []byte, missed uint64) []byte {
	if missed == 0 {
		return lines
	}
	return fmt.Appendf(lines, "{\"gap\":%d}\n", missed)
}
