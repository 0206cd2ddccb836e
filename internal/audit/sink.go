package audit

import (
	"io"
	"os"
	"os/signal"
	"syscall"
)

// sink is where lines go. One goroutine uses it.
type sink interface {
	io.WriteCloser
	// follow moves on to the current file, and reports whether what was written
	// earlier is no longer in it.
	follow(reopen bool) (rotated bool)
}

// fileSink appends to whichever file has its path.
type fileSink struct {
	path   string
	file   *os.File    // nil after a failure
	opened os.FileInfo // of the last file that was open
	size   int64       // the least that the file holds unless it was truncated
}

func (s *fileSink) open() error {
	// Without O_NONBLOCK, opening a named pipe would wait for its reader.
	file, err := os.OpenFile(s.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK, 0o600)
	if err != nil {
		return err
	}
	opened, err := file.Stat()
	if err != nil {
		_ = file.Close()
		return err
	}
	s.file, s.opened, s.size = file, opened, opened.Size()
	return nil
}

func (s *fileSink) follow(reopen bool) (rotated bool) {
	named, err := os.Stat(s.path)
	rotated = err != nil || !os.SameFile(named, s.opened) || named.Mode().IsRegular() && named.Size() < s.size
	if rotated || reopen {
		_ = s.Close()
		_ = s.open() // the next write tries again and reports the cause
	}
	return rotated
}

func (s *fileSink) Write(lines []byte) (int, error) {
	if s.file == nil {
		if err := s.open(); err != nil {
			return 0, err
		}
	}
	n, err := s.file.Write(lines)
	s.size += int64(n)
	if err != nil {
		_ = s.Close()
	}
	return n, err
}

func (s *fileSink) Close() error {
	if s.file == nil {
		return nil
	}
	file := s.file
	s.file = nil
	return file.Close()
}

// stdoutSink writes to standard output. It catches SIGPIPE, by which a log
// collector that goes away would otherwise end the sidecar.
type stdoutSink struct {
	io.Writer
	brokenPipe chan os.Signal
}

func newStdoutSink() stdoutSink {
	s := stdoutSink{os.Stdout, make(chan os.Signal, 1)}
	signal.Notify(s.brokenPipe, syscall.SIGPIPE)
	return s
}

func (stdoutSink) follow(bool) bool { return false }

func (s stdoutSink) Close() error {
	signal.Stop(s.brokenPipe)
	return nil
}
