package audit

import (
	"bytes"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// queueSize is how many records may wait to be written. Records of allowed flows may fill only half of
	// it, so that a flood of them cannot crowd out the record of a block.
	queueSize = 16384
	// batchBytes is the largest write that a pipe keeps whole, so lines do not
	// mix with those of a wrapped command on standard output.
	batchBytes = 4096
	// followEvery is how soon an idle log notices that it was rotated.
	followEvery = time.Second
	// flushPatience bounds Close.
	flushPatience = 3 * time.Second
)

// Log writes records as JSON lines. It never makes a sender wait: when its queue is full or its file cannot
// be written, it drops the record and counts it. Each distinct allowed flow, and each distinct message shape,
// is written only once in a file.
type Log struct {
	sink     sink
	log      *slog.Logger
	patience time.Duration
	stop     func()
	queue    chan Record
	reopen   atomic.Bool
	done     chan struct{}
	closing  func() error

	mu      sync.Mutex
	seen    seenFlows
	shapes  seenShapes
	pending uint64 // queued or being written
	dropped uint64
	closed  bool
	gaveUp  bool // Close counted what was pending as dropped

	// These belong to the writing goroutine.
	failing        bool
	torn           bool // the last write ended inside a line
	closeErr       error
	warnedOfShapes bool
}

// OpenLog appends the feed's records to the file at path, which it creates for
// its owner alone, or to standard output if path is "-". Faults go to log.
func OpenLog(path string, feed *Feed, log *slog.Logger) (*Log, error) {
	if path == "-" {
		return startLog(newStdoutSink(), feed, log), nil
	}
	file := &fileSink{path: path}
	if err := file.open(); err != nil {
		return nil, fmt.Errorf("audit log: %w: give a file in a folder that can be written, or - for standard output", err)
	}
	return startLog(file, feed, log), nil
}

func startLog(to sink, feed *Feed, log *slog.Logger) *Log {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	l := &Log{sink: to, log: log, patience: flushPatience, queue: make(chan Record, queueSize), done: make(chan struct{})}
	l.closing = sync.OnceValue(l.flush)
	l.stop = feed.Listen(Auditing, l.offer)
	go l.run()
	return l
}

// Dropped returns how many records were lost.
func (l *Log) Dropped() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.dropped
}

// Reopen makes the log open its path afresh before it writes again. It notices
// by itself when the file is renamed, removed or truncated.
func (l *Log) Reopen() { l.reopen.Store(true) }

// Close stops listening and writes what is queued. If the sink is stuck, it gives
// up after a few seconds and counts the rest as dropped.
func (l *Log) Close() error { return l.closing() }

func (l *Log) flush() error {
	l.stop()
	l.mu.Lock()
	l.closed = true
	close(l.queue)
	l.mu.Unlock()
	select {
	case <-l.done:
		return l.closeErr
	case <-time.After(l.patience):
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.gaveUp = true
	l.dropped += l.pending
	return fmt.Errorf("audit log: %d records were still unwritten after %s", l.pending, l.patience)
}

func (l *Log) offer(record Record) {
	record = record.Clipped()
	routine, room, id := record.routine(), queueSize, flowID(0)
	if routine {
		room, id = queueSize/2, record.flow()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if record.Shape != nil && !l.shapes.add(record) {
		record.Shape = nil
	}
	if routine && !l.seen.add(id) && record.Shape == nil {
		return
	}
	if l.closed || len(l.queue) >= room {
		l.drop(record)
		return
	}
	l.pending++
	l.queue <- record
}

// drop counts a lost record, and forgets that its flow was seen so that it is written when it next occurs.
// The caller holds mu.
func (l *Log) drop(record Record) {
	l.dropped++
	if record.routine() {
		l.seen.Delete(record.flow())
	}
	if record.Shape != nil {
		l.shapes.forget(record)
	}
}

func (l *Log) run() {
	defer close(l.done)
	idle := time.NewTicker(followEvery)
	defer idle.Stop()
	var (
		batch []Record
		lines []byte
	)
	for {
		select {
		case <-idle.C:
			l.follow()
			l.warnOfShapes()
		case record, open := <-l.queue:
			if !open {
				l.closeErr = l.sink.Close()
				return
			}
			before := len(lines)
			if lines = record.AppendLine(lines); before > 0 && len(lines) > batchBytes {
				l.write(batch, lines[:before])
				batch, lines = batch[:0], append(lines[:0], lines[before:]...)
			}
			if batch = append(batch, record); len(l.queue) == 0 {
				l.write(batch, lines)
				batch, lines = batch[:0], lines[:0]
			}
		}
	}
}

func (l *Log) follow() {
	if l.sink.follow(l.reopen.Swap(false)) {
		l.torn = false
		l.mu.Lock()
		defer l.mu.Unlock()
		l.seen, l.shapes, l.warnedOfShapes = seenFlows{}, seenShapes{}, false
	}
}

func (l *Log) warnOfShapes() {
	l.mu.Lock()
	overflowed := l.shapes.overflowed
	l.mu.Unlock()
	if overflowed && !l.warnedOfShapes {
		l.warnedOfShapes = true
		l.log.Warn("the audit log holds as many shapes as one file may, so 'sluice learn' will miss new ones: rotate it", "shapes", maxShapes)
	}
}

// write sends lines, one for each record in batch, and accounts for them.
func (l *Log) write(batch []Record, lines []byte) {
	l.follow()
	n, err := l.writeWhole(lines)
	l.mu.Lock()
	if !l.gaveUp {
		l.pending -= uint64(len(batch))
		for _, lost := range batch[bytes.Count(lines[:n], []byte{'\n'}):] {
			l.drop(lost)
		}
	}
	dropped := l.dropped
	l.mu.Unlock()
	switch {
	case err != nil && !l.failing:
		l.log.Error("the audit log cannot be written; records are dropped until it can", "error", err)
	case err == nil && l.failing:
		l.log.Info("the audit log is being written again", "dropped_in_all", dropped)
	}
	l.failing = err != nil
}

// writeWhole writes lines. If a full disk cut the previous write short, it first ends that line, so that the
// next record stays readable.
func (l *Log) writeWhole(lines []byte) (int, error) {
	if l.torn {
		if _, err := l.sink.Write([]byte{'\n'}); err != nil {
			return 0, err
		}
	}
	n, err := l.sink.Write(lines)
	l.torn = n > 0 && lines[n-1] != '\n'
	return n, err
}
