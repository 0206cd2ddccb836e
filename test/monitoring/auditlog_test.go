package monitoring

import (
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/internal/testbed/testproc"
)

func TestTheAuditFieldsAreAsDocumented(t *testing.T) {
	fields := []string{"v"}
	for field := range reflect.TypeFor[audit.Record]().Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		fields = append(fields, name)
	}
	slices.Sort(fields)
	sameNames(t, "audit fields", slices.Sorted(maps.Keys(table(t, manualFile, "| Field | Meaning |"))), fields)
}

// The stanza is the manual's own.
func TestLogrotateLosesNoRecord(t *testing.T) {
	t.Parallel()
	stanza := find(`^/var/log/sluice/(\*\.jsonl \{[^}]+)\}`, testproc.ReadFile(t, manualFile))
	if len(stanza) != 1 {
		t.Fatalf("the manual has the stanzas %q", stanza)
	}
	for _, way := range []string{"nocreate", "create", "copytruncate"} {
		t.Run(way, func(t *testing.T) {
			logrotate := need(t, "logrotate")
			s := newSystem(t, clinicConfig).start("lab")
			s.Write("logrotate.conf", fmt.Sprintf("%s/%s%s\n}\n", s.Path, stanza[0], way))
			for day := range 3 {
				if day > 0 {
					s.Run(logrotate, "--force", "--state", "logrotate.state", "logrotate.conf")
				}
				subject := fmt.Sprint("day.", day)
				s.publish("lab", subject, secret)
				testbus.Eventually(t, "the current file has "+subject, func() bool {
					content, _ := os.ReadFile(filepath.Join(s.Path, "lab.jsonl")) // it may not be there yet
					return strings.Contains(string(content), `"`+subject+`"`)
				})
			}
			s.sidecars["lab"].Signal(syscall.SIGHUP) // as a postrotate script would
			s.publish("lab", "day.3", secret)
			s.stop("lab")

			var got []string
			for _, lines := range []string{s.Run("gzip", "-dc", "lab.jsonl.2.gz"), s.Read("lab.jsonl.1"), s.Read("lab.jsonl")} {
				for _, record := range parseRecords(t, lines) {
					got = append(got, record.Subject)
				}
				got = append(got, "|")
			}
			if want := "day.0 | day.1 | day.2 day.3 |"; strings.Join(got, " ") != want {
				t.Errorf("the files hold %q, want %q", got, want)
			}
			s.Start(testproc.Sluice(t), "learn", "lab.jsonl.2.gz", "lab.jsonl.1", "lab.jsonl").Exits(0).Await("from 4 audit records")
		})
	}
}

func TestAStalledAuditLogStallsNoTrafficAndTheCountsAddUp(t *testing.T) {
	t.Parallel()
	const blocks = 25_000 // more than the queue and a pipe hold
	s := newSystem(t, clinicConfig)
	s.Run(need(t, "mkfifo"), "lab.jsonl")
	pipe, err := os.OpenFile(filepath.Join(s.Path, "lab.jsonl"), os.O_RDONLY|syscall.O_NONBLOCK, 0)
	must(t, err)
	defer pipe.Close()
	results := s.start("lab", "ward").subscribe("ward", "results.>")
	for range blocks {
		must(t, s.clients["lab"].Publish("news", []byte(secret)))
	}
	s.publish("lab", "results.1", secret)
	expectNext(t, results, secret)

	metrics := s.scrape("lab")
	if counted := find(`^sluice_flows_total\{.*"blocked"\} (\d+)`, metrics); !slices.Equal(counted, []string{strconv.Itoa(blocks)}) {
		t.Errorf("the metrics count %q blocks", counted)
	}
	dropped, err := strconv.Atoi(strings.Join(find(`^sluice_audit_dropped_total (\d+)`, metrics), ""))
	must(t, err)
	// What is queued comes out at exit.
	s.clients["lab"].Close()
	s.sidecars["lab"].Signal(syscall.SIGTERM)
	lines, err := io.ReadAll(pipe)
	must(t, err)
	log := s.sidecars["lab"].Exits(0).Stderr()
	written, unwritten := strings.Count(string(lines), "\n"), 0
	if count := find(`(\d+) records were still unwritten`, log); count != nil { // on a very busy machine
		unwritten, err = strconv.Atoi(count[0])
		must(t, err)
	}
	if dropped == 0 || written+dropped > blocks || written+dropped+unwritten < blocks {
		t.Errorf("of %d records, %d were written, %d dropped and %d given up at exit", blocks, written, dropped, unwritten)
	}
}
