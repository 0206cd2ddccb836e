package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/subject"
)

const (
	// patience is how long a new call or get keeps retrying through an outage. It is long enough for a
	// cluster to elect a leader.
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

// bucket reads and writes the KV bucket, where each future is ciphertext stored under its id. Its methods
// return this package's errors, not those of nats.go.
type bucket struct {
	life    context.Context
	conn    *nats.Conn
	options Options
	log     *slog.Logger
	health  health

	opening chan struct{} // a lock, as a channel so that waiting for it can be cancelled
	current atomic.Pointer[binding]
	// recreated tells the watch that its stream may be gone.
	recreated chan struct{}
}

// binding is an open KV bucket, with the configuration that it had when it was opened.
type binding struct {
	kv     jetstream.KeyValue
	config jetstream.StreamConfig
}

func newBucket(life context.Context, conn *nats.Conn, options Options) *bucket {
	return &bucket{
		life: life, conn: conn, options: options, log: cmp.Or(options.Log, slog.New(slog.DiscardHandler)),
		opening: make(chan struct{}, 1), recreated: make(chan struct{}, 1),
	}
}

// guard runs call, and ends it at once if the bus does not permit one of its subjects.
func (b *bucket) guard(ctx context.Context, subjects []string, call func(context.Context) error) error {
	if b.options.Domain != "" {
		// A server in that domain strips the domain from the subject before it checks permissions, so a
		// refusal may name either form.
		subjects = append(inDomain(b.options.Domain, subjects), subjects...)
	}
	return bus.Guard(ctx, b.conn, call, subjects...)
}

// bind finds or creates the bucket. It fails while the connection is down, where
// nats.go would queue requests and send them after their callers had given up.
func (b *bucket) bind(ctx context.Context) (*binding, error) {
	switch {
	case b.life.Err() != nil, b.conn.IsClosed():
		return nil, errClosed
	case !b.conn.IsConnected():
		return nil, classify(cmp.Or(bus.Health(b.conn), nats.ErrDisconnected))
	}
	if bound := b.current.Load(); bound != nil {
		return bound, nil
	}
	select {
	case b.opening <- struct{}{}:
		defer func() { <-b.opening }()
	case <-ctx.Done():
		return nil, outage(ctx.Err())
	}
	if bound := b.current.Load(); bound != nil {
		return bound, nil
	}
	var bound *binding
	err := b.guard(ctx, bindSubjects, func(ctx context.Context) (err error) {
		bound, err = b.findOrCreate(ctx)
		return err
	})
	if errors.Is(err, nats.ErrNoResponders) {
		return nil, b.unanswered()
	}
	if err != nil {
		return nil, classify(err)
	}
	b.current.Store(bound)
	return bound, nil
}

// unanswered explains why nobody serves the JetStream API.
func (b *bucket) unanswered() error {
	var failed *failure
	switch hasJetStream, _ := b.conn.ConnectedServerJetStream(); {
	case b.options.Domain != "":
		failed = lasting(errNoAnswer, fmt.Errorf("the domain %q does not answer", b.options.Domain), "check --futures-domain, and the leaf node's link")
	case hasJetStream && b.conn.ConnectedClusterName() != "":
		return outage(nats.ErrNoResponders)
	default:
		failed = lasting(errNoJetStream, nats.ErrNoResponders, fixJetStream)
	}
	failed.mendable = true // JetStream may be behind a link that is down
	return failed
}

func (b *bucket) findOrCreate(ctx context.Context) (*binding, error) {
	js, err := jetstream.NewWithAPIPrefix(b.conn, apiPrefix(b.options.Domain))
	if err != nil {
		return nil, err
	}
	kv, err := js.KeyValue(ctx, subject.FuturesBucket)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		// If another sidecar creates it first, the next attempt finds it.
		kv, err = js.CreateKeyValue(ctx, jetstream.KeyValueConfig{
			Bucket:      subject.FuturesBucket,
			Description: "Sluice's futures, encrypted",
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

// persist repeats attempt through an outage, until ctx ends. Set begun if the future already exists: see
// [worthRetrying].
func (b *bucket) persist(ctx context.Context, begun bool, attempt func(context.Context, *binding) error) error {
	warned := false
	for pause := firstPause; ; pause = nextPause(pause) {
		bounded, cancel := context.WithTimeout(ctx, attemptTimeout)
		bound, err := b.bind(bounded)
		if err == nil {
			err = attempt(bounded, bound)
		}
		cancel()
		if !worthRetrying(err, begun) {
			return b.note(err)
		}
		if !warned && !worthRetrying(err, false) {
			warned = true
			b.warn("cannot store the outcome of a future, and will try until its deadline", err)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return b.note(err)
		case <-b.life.Done():
			return errClosed
		}
	}
}

func (b *bucket) timeToLive(ctx context.Context) (ttl time.Duration, err error) {
	err = b.persist(ctx, false, func(_ context.Context, bound *binding) error {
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

// swap writes an encrypted record if the key is at the given revision, and gives [ErrResolved] if not.
func (b *bucket) swap(ctx context.Context, id string, encrypted []byte, replaces uint64) (revision uint64, err error) {
	err = b.persist(ctx, replaces != 0, func(ctx context.Context, bound *binding) error {
		revision, err = b.update(ctx, bound, id, encrypted, replaces)
		if !errors.Is(err, ErrResolved) {
			return err
		}
		// The revision did not match, so read what is there. It may be our own write, whose answer was lost,
		// or there may be no new write at all.
		var stored []byte
		stored, revision, err = b.get(ctx, id, leader)
		switch {
		case errors.Is(err, ErrNotFound) && replaces != 0:
			return lasting(errElsewhere, errors.New("the caller's sidecar uses another bucket, or the bucket was deleted"),
				"give all sidecars the same --futures-domain, and the same account for futures")
		case errors.Is(err, ErrNotFound), err == nil && revision == replaces:
			return outage(errors.New("an earlier write is still under way"))
		case err == nil && !bytes.Equal(stored, encrypted):
			return ErrResolved
		}
		return err
	})
	return revision, err
}

func (b *bucket) update(ctx context.Context, bound *binding, id string, encrypted []byte, replaces uint64) (revision uint64, err error) {
	err = b.guard(ctx, writeSubjects, func(ctx context.Context) error {
		revision, err = bound.kv.Update(ctx, id, encrypted, replaces)
		return err
	})
	if err != nil {
		return 0, b.failed(bound, err)
	}
	return revision, nil
}

func (b *bucket) get(ctx context.Context, id string, from source) (encrypted []byte, revision uint64, err error) {
	bound, err := b.bind(ctx)
	if err != nil {
		return nil, 0, err
	}
	err = b.guard(ctx, readSubjects, func(ctx context.Context) error {
		if from == leader {
			encrypted, revision, err = b.getFromLeader(ctx, bound, id)
			return err
		}
		entry, err := bound.kv.Get(ctx, id)
		if err == nil {
			encrypted, revision = entry.Value(), entry.Revision()
		}
		return err
	})
	switch {
	case errors.Is(err, jetstream.ErrKeyNotFound), errors.Is(err, nats.ErrMsgNotFound):
		return nil, 0, ErrNotFound
	case err != nil:
		return nil, 0, b.failed(bound, err)
	}
	return encrypted, revision, nil
}

// getFromLeader uses the older API of nats.go, because the newer one always
// reads a KV bucket from whichever replica answers.
func (b *bucket) getFromLeader(ctx context.Context, bound *binding, id string) ([]byte, uint64, error) {
	js, err := b.conn.JetStream(nats.APIPrefix(apiPrefix(b.options.Domain)))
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
