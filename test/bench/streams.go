package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// store publishes asynchronously to a new stream for a turn, then consumes and
// acknowledges it all. It returns both rates. The stream is in memory, so that no
// disk hides the cost of the hops.
func store(p path, turn time.Duration) (rates []float64, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), turn+patience)
	defer cancel()
	c, err := p.connect(1)
	defer c.close()
	if err != nil {
		return nil, err
	}
	writer, writerErr := jetstream.New(c.senders[0])
	reader, readerErr := jetstream.New(c.receiver)
	if err := errors.Join(writerErr, readerErr); err != nil {
		return nil, err
	}
	stream, err := reader.CreateStream(ctx, jetstream.StreamConfig{Name: "BENCH", Subjects: []string{"bench.stored"}, Storage: jetstream.MemoryStorage})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, reader.DeleteStream(ctx, "BENCH")) }()
	count, payload, start := 0, make([]byte, 128), time.Now()
	for ; time.Since(start) < turn; count++ {
		if _, err := writer.PublishAsync("bench.stored", payload, jetstream.WithStallWait(patience)); err != nil {
			return nil, err
		}
	}
	select {
	case <-writer.PublishAsyncComplete():
	case <-ctx.Done():
		return nil, fmt.Errorf("%s lost acknowledgements", p.name)
	}
	written := float64(count) / time.Since(start).Seconds()
	read, err := consume(ctx, stream, count)
	return []float64{written, read}, err
}

func consume(ctx context.Context, stream jetstream.Stream, count int) (rate float64, err error) {
	consumer, err := stream.CreateConsumer(ctx, jetstream.ConsumerConfig{Durable: "reader", AckPolicy: jetstream.AckExplicitPolicy})
	if err != nil {
		return 0, err
	}
	start := time.Now()
	messages, err := consumer.Messages()
	if err != nil {
		return 0, err
	}
	defer messages.Stop()
	defer context.AfterFunc(ctx, messages.Stop)()
	for range count {
		m, err := messages.Next()
		if err == nil {
			err = m.Ack()
		}
		if err != nil {
			return 0, err
		}
	}
	return float64(count) / time.Since(start).Seconds(), nil
}
