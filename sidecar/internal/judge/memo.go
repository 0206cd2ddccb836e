package judge

import (
	"hash/maphash"

	"github.com/sluice/sluice/internal/cache"
)

// memo caches the result of parsing some header lines.
type memo[T any] cache.Table[parsed[T]]

type parsed[T any] struct {
	text  string
	value *T
}

func newMemo[T any]() memo[T] { return memo[T](cache.NewTable[parsed[T]](2048)) }

func (m memo[T]) get(text []byte, parse func([]byte) *T) *T {
	set := cache.Table[parsed[T]](m).Set(maphash.Bytes(hashSeed, text))
	if known := set.Find(func(known *parsed[T]) bool { return known.text == string(text) }); known != nil {
		return known.value
	}
	value := parse(text)
	if len(text) <= longestKept {
		set.Put(&parsed[T]{string(text), value})
	}
	return value
}
