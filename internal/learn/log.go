package learn

import (
	"bufio"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
)

// maxLine is far above any record: a subject has at most 4 KiB.
const maxLine = 16 << 20

// The values of a record's action.
const (
	publish   = "publish"
	reply     = "reply"
	deliver   = "deliver"
	subscribe = "subscribe"
	get       = "get"
	stream    = "stream"
)

// flow is what tells one kind of record from another.
type flow struct {
	service, action  string
	sender, receiver string
	// subject is a valid pattern that matches the record's subject.
	subject, label string
	reply, queued  bool
	verdict        audit.Verdict
	rule           string
}

func (f flow) passed() bool { return f.verdict == audit.Allowed || f.verdict == audit.Declassified }

// Traffic is the distinct flows of some audit logs. The zero value is empty.
type Traffic struct {
	// Warnings names the lines that were skipped.
	Warnings []string

	records int
	flows   map[flow]bool
}

// Read adds one log, which may be gzipped. A line that is no record, such as the
// one a crash cut short, is skipped with a warning.
func (t *Traffic) Read(name string, log io.Reader) error {
	buffered := bufio.NewReader(log)
	log = buffered
	if magic, _ := buffered.Peek(2); string(magic) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(buffered)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		log = unzipped
	}
	lines := bufio.NewScanner(transform.NewReader(log, unicode.BOMOverride(encoding.Nop.NewDecoder())))
	lines.Buffer(nil, maxLine)
	number, skipped, firstSkipped := 0, 0, 0
	for lines.Scan() {
		number++
		var record audit.Record
		line := strings.TrimSpace(lines.Text())
		if line == "" || json.Unmarshal([]byte(line), &record) == nil && t.add(record) {
			continue
		}
		if skipped++; skipped == 1 {
			firstSkipped = number
		}
	}
	if err := lines.Err(); err != nil {
		return fmt.Errorf("%s:%d: %w", name, number+1, err)
	}
	if skipped > 0 {
		warning := fmt.Sprintf("%s:%d: skipped a line that is not a whole audit record", name, firstSkipped)
		if skipped > 1 {
			warning += fmt.Sprintf(", and %d more", skipped-1)
		}
		t.Warnings = append(t.Warnings, warning)
	}
	return nil
}

func (t *Traffic) add(record audit.Record) bool {
	switch record.Action {
	case publish, reply, deliver, subscribe, get, stream:
	default:
		return false
	}
	if !config.IsServiceName(record.Service) || record.Verdict == "" {
		return false
	}
	if t.flows == nil {
		t.flows = map[flow]bool{}
	}
	t.records++
	t.flows[flow{
		service: record.Service, action: record.Action, sender: record.Sender, receiver: record.Receiver,
		subject: asPattern(strings.TrimPrefix(record.Subject, subject.CallPrefix)), label: record.Label,
		reply: record.Reply, queued: record.Queue != "", verdict: record.Verdict, rule: record.Rule,
	}] = true
	return true
}
