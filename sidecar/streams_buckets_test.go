package sidecar_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// bucket creates the case's bucket, and returns the writer's handle and the reader's.
// It has one replica, as a follower may answer a get with an older value.
func (c storageCase) bucket(config jetstream.KeyValueConfig) (writer, reader jetstream.KeyValue) {
	c.t.Helper()
	config.Bucket, config.Storage = c.name, jetstream.MemoryStorage
	writer = of(c.writer.js.CreateKeyValue(c.writer.ctx, config))(c.t)
	c.placed("KV_" + c.name)
	return writer, of(c.reader.js.CreateKeyValue(c.reader.ctx, config))(c.t)
}

func entryText(e jetstream.KeyValueEntry) string {
	return fmt.Sprintf("%s=%s %v", e.Key(), e.Value(), e.Operation())
}

var bucketBehaviours = map[string]func(*testing.T, storageCase){
	"kv": func(t *testing.T, c storageCase) {
		w, r := c.bucket(jetstream.KeyValueConfig{History: 5, Description: "settings"})
		ctx := c.reader.ctx
		isError(t, errorOf(r.Get(ctx, "a")), jetstream.ErrKeyNotFound)
		isError(t, errorOf(r.Keys(ctx)), jetstream.ErrNoKeysFound)
		first := of(w.Create(ctx, "a", []byte("1")))(t)
		isError(t, errorOf(w.Create(ctx, "a", []byte("again"))), jetstream.ErrKeyExists)
		of(w.Update(ctx, "a", []byte("2"), first))(t)
		contains(t, fmt.Sprint(errorOf(w.Update(ctx, "a", []byte("late"), first))), "wrong last sequence")
		of(w.PutString(ctx, "b.c", "3"))(t)
		equal(t, "value", string(of(r.Get(ctx, "a"))(t).Value()), "2")
		equal(t, "revision", string(of(r.GetRevision(ctx, "a", first))(t).Value()), "1")
		equal(t, "keys", fmt.Sprint(of(r.Keys(ctx))(t)), "[a b.c]")
		must(t, w.Delete(ctx, "a"))
		history := of(r.History(ctx, "a"))(t)
		equal(t, "history", fmt.Sprint(len(history), " ", entryText(history[2])), "3 a= KeyValueDeleteOp")
		of(w.Create(ctx, "a", []byte("4")))(t)
		must(t, w.Purge(ctx, "a"))
		must(t, r.PurgeDeletes(ctx, jetstream.DeleteMarkersOlderThan(-1)))
		equal(t, "values", of(r.Status(ctx))(t).Values(), 1)
		must(t, c.reader.js.DeleteKeyValue(ctx, c.name))
	},
	"kv watch": func(t *testing.T, c storageCase) {
		w, r := c.bucket(jetstream.KeyValueConfig{})
		ctx := c.reader.ctx
		of(w.PutString(ctx, "a", "1"))(t)
		updates := of(r.WatchAll(ctx))(t).Updates()
		equal(t, "first", entryText(receive(t, updates)), "a=1 KeyValuePutOp")
		equal(t, "end of the initial values", receive(t, updates), nil)
		of(w.PutString(ctx, "b", "2"))(t)
		must(t, w.Delete(ctx, "a"))
		equal(t, "update", entryText(receive(t, updates)), "b=2 KeyValuePutOp")
		equal(t, "update", entryText(receive(t, updates)), "a= KeyValueDeleteOp")
	},
	"kv ttl": func(t *testing.T, c storageCase) {
		c.reader.needs(11)
		w, r := c.bucket(jetstream.KeyValueConfig{LimitMarkerTTL: time.Minute})
		updates := of(r.Watch(c.reader.ctx, "a", jetstream.UpdatesOnly()))(t).Updates()
		of(w.Create(c.writer.ctx, "a", []byte("1"), jetstream.KeyTTL(time.Second)))(t)
		equal(t, "value", entryText(receive(t, updates)), "a=1 KeyValuePutOp")
		equal(t, "marker", entryText(receive(t, updates)), "a= KeyValuePurgeOp")
		isError(t, errorOf(r.Get(c.reader.ctx, "a")), jetstream.ErrKeyNotFound)
	},
	"legacy kv": func(t *testing.T, c storageCase) {
		w := of(c.writer.legacy.CreateKeyValue(&nats.KeyValueConfig{Bucket: c.name, History: 3, TTL: time.Hour, Storage: nats.MemoryStorage}))(t)
		c.placed("KV_" + c.name)
		r := of(c.reader.legacy.KeyValue(c.name))(t)
		of(w.Update("a", []byte("2"), of(w.Create("a", []byte("1")))(t)))(t)
		equal(t, "value", string(of(r.Get("a"))(t).Value()), "2")
		equal(t, "history", len(of(r.History("a"))(t)), 2)
		equal(t, "keys", slices.Equal(of(r.Keys())(t), []string{"a"}), true)
		updates := of(r.Watch("b", nats.UpdatesOnly()))(t).Updates()
		of(w.PutString("b", "3"))(t)
		equal(t, "update", string(receive(t, updates).Value()), "3")
	},
	"objects": func(t *testing.T, c storageCase) {
		ctx, large := c.reader.ctx, bytes.Repeat([]byte("0123456789"), 30_000)
		w := of(c.writer.js.CreateObjectStore(ctx, jetstream.ObjectStoreConfig{Bucket: c.name, Storage: jetstream.MemoryStorage}))(t)
		c.placed("OBJ_" + c.name)
		r := of(c.reader.js.ObjectStore(ctx, c.name))(t)
		of(w.PutString(ctx, "scan", "replaced"))(t)
		equal(t, "chunks", of(w.PutBytes(ctx, "scan", large))(t).Chunks, 3)
		equal(t, "content", bytes.Equal(of(r.GetBytes(ctx, "scan"))(t), large), true)
		equal(t, "listed", of(r.List(ctx))(t)[0].Name, "scan")
		must(t, w.Delete(ctx, "scan"))
		isError(t, errorOf(r.GetInfo(ctx, "scan")), jetstream.ErrObjectNotFound)
	},
	"legacy objects": func(t *testing.T, c storageCase) {
		w := of(c.writer.legacy.CreateObjectStore(&nats.ObjectStoreConfig{Bucket: c.name, Storage: nats.MemoryStorage}))(t)
		c.placed("OBJ_" + c.name)
		r := of(c.reader.legacy.ObjectStore(c.name))(t)
		updates := of(r.Watch(nats.UpdatesOnly()))(t).Updates()
		of(w.PutString("note", "text"))(t)
		equal(t, "watched", receive(t, updates).Name, "note")
		equal(t, "content", of(r.GetString("note"))(t), "text")
	},
}
