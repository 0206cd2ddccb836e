package crypt

import (
	"context"
	"crypto/cipher"
	"hash/maphash"

	"github.com/sluice/sluice/labels"
)

// receivingKey is a data key that was recovered from an envelope.
type receivingKey struct {
	owner    *Keys
	label    labels.Label
	envelope string
	aead     cipher.AEAD
}

func (r *receivingKey) isFor(label labels.Label, envelope []byte) bool {
	return r.envelope == string(envelope) && r.label == label
}

// receivingKey returns the data key in an envelope, which it recovers if need be.
func (k *Keys) receivingKey(ctx context.Context, label labels.Label, envelope []byte) (*receivingKey, error) {
	set := k.receiving.Set(maphash.Bytes(hashSeed, envelope))
	matches := func(key *receivingKey) bool { return key.isFor(label, envelope) }
	if key := set.Find(matches); key != nil {
		return key, nil
	}
	key := &receivingKey{owner: k, label: label, envelope: string(envelope)}
	text := k.lattice.Format(label)
	shares, err := sharesOf(k.ring, text, key.envelope)
	if err != nil {
		return nil, err
	}
	if err := k.recovering.turn.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer k.recovering.turn.Release(1)
	if key := set.Find(matches); key != nil {
		return key, nil
	}
	if err := k.recovering.spend(ctx, len(shares)); err != nil {
		return nil, err
	}
	if key.aead, err = decapsulate(text, key.envelope, shares); err != nil {
		return nil, err
	}
	set.Put(key)
	return key, nil
}
