package learn_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/sluice/sluice/cmd/sluice/internal/learn"
)

func quoted(text string) string {
	encoded, _ := json.Marshal(text)
	return string(encoded)
}

func zipped(t *testing.T, log string) string {
	var out bytes.Buffer
	zip := gzip.NewWriter(&out)
	if _, err := zip.Write([]byte(log)); errors.Join(err, zip.Close()) != nil {
		t.Fatal("gzip failed")
	}
	return out.String()
}

const stamp = "2026-12-18T23:14:58.468700825Z"

// A record is longer than Docker's pieces if its sender's name or its reason is.
var sampleLog = logOf("kiosk subscribe a low", "ward subscribe b low") +
	strings.Replace(logOf("lab publish a high interface | json id=number"), "{", `{"reason":"`+strings.Repeat("x", 20_000)+`",`, 1)

func TestLogsAreReadHoweverTheyWereStored(t *testing.T) {
	each := func(separator string, wrap func(line string) string) string {
		var wrapped []string
		for line := range strings.Lines(sampleLog) {
			wrapped = append(wrapped, wrap(strings.TrimSpace(line)))
		}
		return strings.Join(wrapped, separator)
	}
	bare := func(form string) string {
		return each("\n", func(line string) string { return fmt.Sprintf(form, line) })
	}
	inText := func(separator, form string) string {
		return each(separator, func(line string) string { return fmt.Sprintf(form, quoted(line)) })
	}
	indented := func(document string) string {
		var out bytes.Buffer
		if err := json.Indent(&out, []byte(document), "", "  "); err != nil {
			t.Fatal(err)
		}
		return out.String()
	}
	docker := func(text string) string {
		return `{"log":` + quoted(text) + `,"stream":"stdout","time":"` + stamp + `"}`
	}
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(sampleLog, "\n", "\r\n"))
	want, _ := draft(t, base, sampleLog)
	for form, stored := range map[string]string{
		"gzip": zipped(t, sampleLog), "UTF-16": wide, "BOM": "\ufeff" + sampleLog, "no last newline": strings.TrimSpace(sampleLog),
		"docker compose logs": bare("\x1b[36mlab-1  | \x1b[0m%s"),
		"kubectl logs":        bare("[pod/lab-7d9/sluice] " + stamp + " %s"),
		"journalctl":          bare("Dec 18 23:14:58 host sluice[812]: %s"),
		"Fluent Bit's stdout": bare(`[0] kube.lab: [[1766099698.4, {}], %s]`),
		"Docker's file":       each("\n", func(line string) string { return inPieces(line+"\n", docker, docker) }),
		"containerd":          each("\n", func(line string) string { return inPieces(line, cri("P"), cri("F")) }),
		"journald as JSON":    inText("\n", `{"_PID":"812","MESSAGE":%s}`),
		"Vector":              inText("\n", `{"kubernetes":{"pod_name":"lab"},"service":"shop","message":%s}`),
		"Fluent Bit, merged": each("\n", func(line string) string {
			return `{"date":1766099698.4,"stream":"stdout",` + strings.Replace(line[1:], `"0001-01-01T00:00:00Z"`, "17", 1)
		}),
		"Docker within Vector":        each("\n", func(line string) string { return `{"message":` + quoted(docker(line+"\n")) + "}" }),
		"OpenTelemetry":               `{"resourceLogs":[{"scopeLogs":[{"logRecords":[` + inText(",", `{"body":{"stringValue":%s}}`) + `]}]}]}`,
		"Loki":                        `{"data":{"result":[{"stream":{"app":"lab"},"values":[` + inText(",", `["1766099698",%s]`) + `]}]}}`,
		"CloudWatch":                  indented(`{"events":[` + inText(",", `{"timestamp":17,"message":%s}`) + `]}`),
		"Cloud Logging":               indented("[" + each(",", func(line string) string { return `{"jsonPayload":` + line + "}" }) + "]"),
		"Elasticsearch":               bare(`{"_index":"logs","_source":%s}`),
		"no line feeds":               each("\r", strings.TrimSpace),
		"a very long line of records": each("\r"+strings.Repeat(" ", 1<<20), strings.TrimSpace),
		"jq":                          each("\n", indented),
		"one array":                   "[" + each(",", strings.TrimSpace) + "]",
		"one very long line":          `{"pad":"` + strings.Repeat("x", 3<<20) + `","hits":[` + each(",", strings.TrimSpace) + "]}\n",
		"CSV":                         each("\n", func(line string) string { return stamp + `,"` + strings.ReplaceAll(line, `"`, `""`) + `"` }),
	} {
		if got, _ := draft(t, base, stored); got.YAML != want.YAML {
			t.Errorf("%s:\n%s", form, got.YAML)
		}
	}
}

func cri(tag string) func(string) string {
	return func(text string) string { return stamp + " stdout " + tag + " " + text }
}

func inPieces(text string, piece, last func(string) string) (lines string) {
	const size = 16 << 10
	for ; len(text) > size; text = text[size:] {
		lines += piece(text[:size]) + "\n"
	}
	return lines + last(text)
}

func TestOtherLinesAreSkippedWithAWarningAndCostNoRecord(t *testing.T) {
	one := logOf("kiosk publish a low")
	for log, want := range map[string]string{
		one + one[:70] + "\n" + one:                           "log:2: skipped a line that is not a whole audit record",
		one + one[:70] + one:                                  "log:2: skipped a line that is not a whole audit record",
		one + "level=INFO msg=listening\n{\"msg\":1}\n" + one: "log:2: skipped a line that holds no audit record, and 1 more",
		one + "{\n  name: 'a service prints this'\n}\n" + one: "log:2: skipped a line that holds no audit record",
		one + strings.Repeat("x", 3<<20) + "\n" + one:         "log:2: skipped a line that holds no audit record",
		one + one + cri("P")(one[:70]) + "\n":                 "log:3: skipped a line that is not a whole audit record",
		strings.TrimSuffix(zipped(t, one+one), "\x00\x00"):    "log:2: the compressed log is cut short",
	} {
		if got, _ := draft(t, base, log); !strings.Contains(got.YAML, "from 2 audit records") || !strings.Contains(got.YAML, "NOTE: "+want) {
			t.Errorf("want %q:\n%s", want, got.YAML)
		}
	}
	if _, err := new(learn.Traffic).Draft("f", nil); !errors.Is(err, learn.ErrNoRecords) {
		t.Errorf("without records: %v", err)
	}
}

func TestMemoryDoesNotGrowWithTheLog(t *testing.T) {
	const records, mostBytes = 100_000, 16 << 20
	word := func(n int) string {
		return strings.Map(func(digit rune) rune { return digit - '0' + 'g' }, fmt.Sprint(n))
	}
	for want, name := range map[string]func(int) string{
		"orders.*.paid": func(n int) string { return fmt.Sprintf("orders.%d.paid", n) },
		"users.>":       func(n int) string { return "users." + word(n) + "." + word(n) },
	} {
		from, to := io.Pipe()
		go func() {
			for n := range records {
				fmt.Fprintf(to, `{"service":"kiosk","action":"publish","subject":%q,"label":"low","verdict":"allowed"}`+"\n", name(n))
			}
			_, _ = io.WriteString(to, logOf("kiosk publish rare low"))
			_ = to.Close()
		}()
		var traffic learn.Traffic
		if err := traffic.Read("log", from); err != nil {
			t.Fatal(err)
		}
		var memory runtime.MemStats
		runtime.GC()
		if runtime.ReadMemStats(&memory); memory.HeapAlloc > mostBytes {
			t.Errorf("%s: %d MB are in use", want, memory.HeapAlloc>>20)
		}
		result, err := traffic.Draft("sluice.yaml", []byte(base))
		if err != nil {
			t.Fatal(err)
		}
		if !strings.Contains(result.YAML, want) || !strings.Contains(result.YAML, "rare: {}") || strings.Count(result.YAML, "\n") > 30 {
			t.Errorf("want %s:\n%.2000s", want, result.YAML)
		}
	}
}
