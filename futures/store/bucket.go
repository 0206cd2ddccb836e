package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/subject"
)

const (
	// patience is how long an outage may last before a new call or get fails. It
	// covers the election of a leader.
	patience = 10 * time.Second
	// attemptTimeout bounds one request, whose server may have died.
	attemptTimeout = 3 * time.Second

	firstPause   = 5 * time.Millisecond
	longestPause = 500 * time.Millisecond
)

func nextPause(last time.Duration) time.Duration { return min(max(2*last, firstPause), longestPause) }

// source says which server answers a read.
type source bool

const (
	anyReplica source = false
	leader     source = true
)

// bucket is the KV bucket, as bytes under ids. Its errors are this package's.
type bucket struct {
	life    context.Context
	conn    *nats.Conn
	options Options

	opening chan struct{} // a lock that a context can give up on
	current atomic.Pointer[binding]
	// recreated tells the watch that its stream may be gone.
	recreated chan struct{}
}

// binding is the bucket as it was found.
type binding struct {
	kv     jetstream.KeyValue
	config jetstream.StreamConfig
}

func newBucket(life context.Context, conn *nats.Conn, options Options) *bucket {
	return &bucket{life: life, conn: conn, options: options, opening: make(chan struct{}, 1), recreated: make(chan struct{}, 1)}
}

// bind finds or creates the bucket. It fails while the connection is down, where
// nats.go would queue requests and send them after their callers had given up.
func (b *bucket) bind(ctx context.Context) (*binding, error) {
	switch {
	case b.life.Err() != nil, b.conn.IsClosed():
		return nil, errClosed
	case !b.conn.IsConnected():
		return nil, &outage{nats.ErrDisconnected}
	}
	if bound := b.current.Load(); bound != nil {
		return bound, nil
	}
	select {
	case b.opening <- struct{}{}:
		defer func() { <-b.opening }()
	case <-ctx.Done():
		return nil, &outage{ctx.Err()}
	}
	if bound := b.current.Load(); bound != nil {
		return bound, nil
	}
	bound, err := b.findOrCreate(ctx)
	if errors.Is(err, nats.ErrNoResponders) && b.conn.ConnectedClusterName() == "" {
		return nil, errNoJetStream
	}
	if err != nil {
		return nil, classify(err)
	}
	b.current.Store(bound)
	return bound, nil
}

func (b *bucket) findOrCreate(ctx context.Context) (*binding, error) {
	js, err := jetstream.New(b.conn)
	if err != nil {
		return nil, err
	}
	kv, err := js.KeyValue(ctx, subject.FuturesBucket)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		// If another sidecar creates it first, the next attempt finds it.
		kv, err = js.CreateKeyValue(ctx, jetstream.KeyValueConfig{
			Bucket:      subject.FuturesBucket,
			Description: "Sluice's futures, sealed",
			Replicas:    b.options.Replicas,
			TTL:         cmp.Or(b.options.TTL, DefaultTTL),
			MaxBytes:    cmp.Or(b.options.MaxBytes, DefaultMaxBytes),
		})
	}
	if err != nil {
		return nil, err
	}
	status, err := kv.Status(ctx)
	if err != nil {
		return nil, err
	}
	stream, ok := status.(*jetstream.KeyValueBucketStatus)
	if !ok {
		return nil, jetstream.ErrBadBucket
	}
	return &binding{kv, stream.StreamInfo().Config}, nil
}

// failed classifies the error of an operation. If nobody answered, the bucket
// may have been deleted, so the next operation looks for it again.
func (b *bucket) failed(bound *binding, err error) error {
	gone := errors.Is(err, nats.ErrNoResponders) || errors.Is(err, jetstream.ErrNoStreamResponse) ||
		errors.Is(err, jetstream.ErrStreamNotFound) || errors.Is(err, nats.ErrStreamNotFound)
	if gone && b.current.CompareAndSwap(bound, nil) {
		select {
		case b.recreated <- struct{}{}:
		default:
		}
	}
	return classify(err)
}

// persist repeats attempt through an outage, until ctx ends.
func (b *bucket) persist(ctx context.Context, attempt func(context.Context, *binding) error) error {
	for pause := firstPause; ; pause = nextPause(pause) {
		bounded, cancel := context.WithTimeout(ctx, attemptTimeout)
		bound, err := b.bind(bounded)
		if err == nil {
			err = attempt(bounded, bound)
		}
		cancel()
		if !isOutage(err) {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return err
		case <-b.life.Done():
			return errClosed
		}
	}
}

func (b *bucket) timeToLive(ctx context.Context) (ttl time.Duration, err error) {
	err = b.persist(ctx, func(_ context.Context, bound *binding) error {
		ttl = bound.config.MaxAge
		return nil
	})
	return ttl, err
}

func (b *bucket) isReplicated() bool {
	bound := b.current.Load()
	return bound == nil || bound.config.Replicas > 1
}

func (b *bucket) fits(size int) bool { return int64(size) <= b.conn.MaxPayload() }

// swap writes sealed if the key is at the given revision, and gives [ErrResolved] if not.
func (b *bucket) swap(ctx context.Context, id string, sealed []byte, replaces uint64) (revision uint64, err error) {
	unanswered := false
	err = b.persist(ctx, func(ctx context.Context, bound *binding) error {
		if revision, err = bound.kv.Update(ctx, id, sealed, replaces); err == nil {
			return nil
		}
		err = b.failed(bound, err)
		if !unanswered || !errors.Is(err, ErrResolved) {
			unanswered = unanswered || isOutage(err)
			return err
		}
		// The write that came first may be our own, whose answer was lost.
		var stored []byte
		stored, revision, err = b.get(ctx, id, leader)
		switch {
		case errors.Is(err, ErrNotFound) && replaces == 0, err == nil && revision == replaces:
			return &outage{errors.New("an earlier write is still under way")}
		case err == nil && !bytes.Equal(stored, sealed):
			return ErrResolved
		}
		return err
	})
	return revision, err
}

func (b *bucket) get(ctx context.Context, id string, from source) (sealed []byte, revision uint64, err error) {
	bound, err := b.bind(ctx)
	if err != nil {
		return nil, 0, err
	}
	if from == leader {
		sealed, revision, err = b.getFromLeader(ctx, bound, id)
	} else {
		var entry jetstream.KeyValueEntry
		if entry, err = bound.kv.Get(ctx, id); err == nil {
			sealed, revision = entry.Value(), entry.Revision()
		}
	}
	switch {
	case errors.Is(err, jetstream.ErrKeyNotFound), errors.Is(err, nats.ErrMsgNotFound):
		return nil, 0, ErrNotFound
	case err != nil:
		return nil, 0, b.failed(bound, err)
	}
	return sealed, revision, nil
}

// getFromLeader uses the older API of nats.go, because the newer one always
// reads a KV bucket from whichever replica answers.
func (b *bucket) getFromLeader(ctx context.Context, bound *binding, id string) ([]byte, uint64, error) {
	js, err := b.conn.JetStream()
	if err != nil {
		return nil, 0, err
	}
	message, err := js.GetLastMsg(bound.config.Name, subject.FuturesPrefix+id, nats.Context(ctx))
	if err != nil {
		return nil, 0, err
	}
	if len(message.Data) == 0 { // the marker of a deleted key
		return nil, 0, nats.ErrMsgNotFound
	}
	return message.Data, message.Sequence, nil
}
