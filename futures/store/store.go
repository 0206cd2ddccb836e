// Package store keeps futures, encrypted, in a JetStream KV bucket. Sidecars use
// it; services use package futures. Labels are opaque text here, and deciding
// who may read a value is up to the caller.
//
// A future is written twice: as pending, and then by one compare-and-set as a
// value or a failure. A time-out is such a write too, so all readers agree
// whatever their clocks say.
package store

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
)

// The defaults for fields of [Options] and [Call] that are left zero.
const (
	DefaultTTL      = time.Hour
	DefaultMaxBytes = 256 << 20
	DefaultTimeout  = 5 * time.Minute
)

const (
	codeTimeout     = 408
	codeUnavailable = 503

	// writeHeaderRoom covers the header of a compare-and-set, which counts towards max_payload.
	writeHeaderRoom = 80
)

// Options describe the bucket. One that exists is used as it is.
type Options struct {
	// Replicas is how many servers hold the bucket; 0 means 1.
	Replicas int
	// TTL is how long a future is kept after its last write.
	TTL time.Duration
	// MaxBytes bounds the bucket; -1 leaves that to the account.
	MaxBytes int64
	// Domain is the JetStream domain that holds the bucket; by default the server's own.
	Domain string
	// Log gets the faults that no call returns.
	Log *slog.Logger
}

// Call is an invocation whose result will be a future.
type Call struct {
	Subject string
	// Context is the label of the context in which the call was made.
	Context string
	// Timeout is how long the callee has. It is cut to nine tenths of the
	// bucket's time to live, so that the future is still there to time out.
	Timeout time.Duration
	// BindsSubject ties the ticket to Subject, so that [Ticket.IsFor] can check it. Earlier releases cannot
	// open such a ticket.
	BindsSubject bool
}

// Value is what a future resolves to. It can be stored whenever Header, Payload
// and Label together are at least 220 bytes below the bus's max_payload,
// however long the other fields are.
type Value struct {
	// Label guards the value, and a failure too. It includes the call's context.
	Label string
	// From is the service that answered, and Subject what was called.
	From, Subject string
	// Header holds raw "Name: value\r\n" lines.
	Header  []byte
	Payload []byte
	// Own holds the Sluice-* header lines of a value, such as its stamp.
	Own []byte
	// Encrypted is set if the value is itself ciphertext. Earlier releases, which would hand that out as the
	// value, refuse such a record.
	Encrypted bool
	// Code is 0 for a value, and 403, 408 or 503 for a failure.
	Code int
	// Rule is the rule behind a 403.
	Rule string
}

// Store is safe for concurrent use, also by several sidecars.
type Store struct {
	keys   atomic.Pointer[Keys]
	bucket *bucket
	waits  *waits
	stop   context.CancelCauseFunc
}

// New returns a store on conn, which stays the caller's to close. It does no
// I/O: the bucket is found or created on first use.
func New(conn *nats.Conn, keys *Keys, opts Options) *Store {
	life, stop := context.WithCancelCause(context.Background())
	s := &Store{bucket: newBucket(life, conn, opts), stop: stop}
	s.keys.Store(keys)
	s.waits = newWaits(life, s)
	return s
}

// SetKeys replaces the keys, for all that is encrypted or decrypted from now on.
func (s *Store) SetKeys(keys *Keys) { s.keys.Store(keys) }

// Close ends every wait and write with [ErrUnavailable]. The futures stay in the bucket.
func (s *Store) Close() {
	s.stop(errClosed)
	s.waits.close()
}

// Begin creates a pending future. The id is public. The ticket is one subject
// token, which [Store.Open] turns into the right to resolve the future.
func (s *Store) Begin(ctx context.Context, call Call) (id, ticket string, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	ttl, err := s.bucket.timeToLive(ctx)
	if err != nil {
		return "", "", err
	}
	timeout := cmp.Or(max(call.Timeout, 0), DefaultTimeout)
	if ttl > 0 {
		timeout = min(timeout, ttl/10*9)
	}
	issued := Ticket{ID: newID(), Context: call.Context, Deadline: time.Now().Add(timeout)}
	if call.BindsSubject {
		issued.called = hashOfSubject(call.Subject)
	}
	pending := record{kind: kindPending, deadline: issued.Deadline, Value: Value{Label: call.Context, Subject: call.Subject}}
	if issued.revision, err = s.write(ctx, issued.ID, pending, 0); err != nil {
		return "", "", err
	}
	if ticket, err = s.encryptTicket(issued); err != nil {
		return "", "", err
	}
	s.waits.began(issued.ID, issued.revision)
	return issued.ID, ticket, nil
}

// Resolve gives a future its value. All but the first completion, and any after
// the deadline, get [ErrResolved]. Through an outage it keeps trying until the
// deadline or the end of ctx. With [ErrFull] or [ErrTooLarge] it resolves the
// future to 503 if it can, so that no reader waits for a value that is lost.
func (s *Store) Resolve(ctx context.Context, ticket Ticket, value Value) error {
	if ticket.revision == 0 {
		return ErrTampered
	}
	if !time.Now().Before(ticket.Deadline) {
		return ErrResolved
	}
	ctx, cancel := context.WithDeadline(ctx, ticket.Deadline)
	defer cancel()
	_, err := s.write(ctx, ticket.ID, record{kind: kindResolved, Value: value}, ticket.revision)
	if errors.Is(err, ErrFull) || errors.Is(err, ErrTooLarge) {
		lost := Value{Label: value.Label, From: value.From, Subject: value.Subject, Code: codeUnavailable}
		if _, err := s.write(ctx, ticket.ID, record{kind: kindResolved, Value: lost}, ticket.revision); err != nil && !errors.Is(err, ErrResolved) {
			s.bucket.warn("cannot record that a future failed, so it will time out", err)
		}
	}
	return err
}

// Keep creates a future that already has its value.
func (s *Store) Keep(ctx context.Context, value Value) (id string, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	id = newID()
	if _, err := s.write(ctx, id, record{kind: kindResolved, Value: value}, 0); err != nil {
		return "", err
	}
	return id, nil
}

// Await returns at once, and calls done once when the future is resolved or the
// wait fails. A timeout of 0 waits until the future's own deadline, when it
// resolves to 408. Done runs on a goroutine of the store; it must not block, nor
// change the value's slices, which other waiters share. After cancel, done is
// not called unless its call was already under way.
func (s *Store) Await(id string, timeout time.Duration, done func(Value, error)) (cancel func()) {
	return s.waits.add(id, timeout, done)
}

// write encrypts r and stores it in place of the given revision, 0 for none.
func (s *Store) write(ctx context.Context, id string, r record, replaces uint64) (revision uint64, err error) {
	encrypted, err := s.keys.Load().encrypt(forRecord, id, r.encode())
	if err != nil {
		return 0, err
	}
	if r.kind == kindResolved && r.annex == "" && !s.bucket.fits(len(encrypted)+writeHeaderRoom) {
		annex := record{kind: kindAnnex, Value: Value{From: r.From, Subject: r.Subject, Own: []byte(r.ruleOrOwn())}}
		r.annex, r.From, r.Subject, r.Rule, r.Own = newID(), "", "", "", nil
		if _, err := s.write(ctx, r.annex, annex, 0); err != nil {
			return 0, err
		}
		return s.write(ctx, id, r, replaces)
	}
	return s.bucket.swap(ctx, id, encrypted, replaces)
}

// read returns the record under id. A replica may lag, but what is not pending
// never changes; so only a pending or missing record is confirmed with the leader.
func (s *Store) read(ctx context.Context, id string) (record, uint64, error) {
	r, revision, err := s.readFrom(ctx, id, anyReplica)
	if (errors.Is(err, ErrNotFound) || err == nil && r.kind == kindPending) && s.bucket.isReplicated() {
		return s.readFrom(ctx, id, leader)
	}
	return r, revision, err
}

func (s *Store) readFrom(ctx context.Context, id string, from source) (record, uint64, error) {
	encrypted, revision, err := s.bucket.get(ctx, id, from)
	if err != nil {
		return record{}, 0, err
	}
	r, err := s.decryptRecord(id, encrypted)
	return r, revision, err
}

func (s *Store) decryptRecord(id string, encrypted []byte) (record, error) {
	plain, err := s.keys.Load().decrypt(forRecord, id, encrypted)
	if err != nil {
		return record{}, err
	}
	return decodeRecord(plain)
}

// look reads a future, which is pending or resolved. If a pending one is past its deadline, look first
// resolves it to a time-out.
func (s *Store) look(ctx context.Context, id string) (record, uint64, error) {
	if !isID(id) {
		return record{}, 0, ErrNotFound
	}
	r, revision, err := s.read(ctx, id)
	switch {
	case err != nil:
		return record{}, 0, err
	case r.kind == kindAnnex:
		return record{}, 0, ErrNotFound
	case r.annex != "":
		annex, _, err := s.read(ctx, r.annex)
		if r.From, r.Subject, r.Own = annex.From, annex.Subject, annex.Own; r.Code != 0 {
			r.Rule, r.Own = string(annex.Own), nil
		}
		return r, revision, err
	case r.kind == kindPending && !time.Now().Before(r.deadline):
		r = record{kind: kindResolved, Value: Value{Label: r.Label, Subject: r.Subject, Code: codeTimeout}}
		if revision, err = s.write(ctx, id, r, revision); errors.Is(err, ErrResolved) {
			err = outage(errors.New("another writer came first")) // the next look finds what it wrote
		}
		return r, revision, err
	}
	return r, revision, nil
}
