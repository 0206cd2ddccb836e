package traffic_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/config"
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
var sampleLog = line("kiosk", "subscribe", "a", "") + line("ward", "subscribe", "b", "") +
	line("lab", "publish", "a", `,"shape":{"format":"json","fields":{"id":"number"}},"reason":"`+strings.Repeat("x", 20_000)+`"`)

func line(service, action, subject, more string) string {
	return fmt.Sprintf(`{"v":1,"time":"0001-01-01T00:00:00Z","service":%q,"action":%q,"subject":%q,"label":"low","verdict":"allowed"%s}`+"\n", service, action, subject, more)
}

func read(t *testing.T, log string) *traffic.Traffic {
	t.Helper()
	logs := new(traffic.Traffic)
	if err := logs.Read("log", strings.NewReader(log)); err != nil {
		t.Fatal(err)
	}
	return logs
}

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
	want := read(t, sampleLog).Flows()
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
		if got := read(t, stored); len(want) != 3 || !reflect.DeepEqual(got.Flows(), want) || len(got.Warnings) > 0 {
			t.Errorf("%s: %v %q", form, got.Flows(), got.Warnings)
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
	one := line("kiosk", "publish", "a", "")
	for log, want := range map[string]string{
		one + one[:70] + "\n" + one:                           "log:2: skipped a line that is not a whole audit record",
		one + one[:70] + one:                                  "log:2: skipped a line that is not a whole audit record",
		one + "level=INFO msg=listening\n{\"msg\":1}\n" + one: "log:2: skipped a line that holds no audit record, and 1 more",
		one + "{\n  name: 'a service prints this'\n}\n" + one: "log:2: skipped a line that holds no audit record",
		one + strings.Repeat("x", 3<<20) + "\n" + one:         "log:2: skipped a line that holds no audit record",
		one + one + cri("P")(one[:70]) + "\n":                 "log:3: skipped a line that is not a whole audit record",
		strings.TrimSuffix(zipped(t, one+one), "\x00\x00"):    "log:2: the compressed log is cut short",
	} {
		if got := read(t, log); got.Records() != 2 || !strings.Contains(strings.Join(got.Warnings, "\n"), want) {
			t.Errorf("want %q: %d records, %q", want, got.Records(), got.Warnings)
		}
	}
	if _, err := new(traffic.Traffic).Survey(nil); !errors.Is(err, traffic.ErrNoRecords) {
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
			_, _ = io.WriteString(to, line("kiosk", "publish", "rare", ""))
			_ = to.Close()
		}()
		var logs traffic.Traffic
		if err := logs.Read("log", from); err != nil {
			t.Fatal(err)
		}
		var memory runtime.MemStats
		runtime.GC()
		if runtime.ReadMemStats(&memory); memory.HeapAlloc > mostBytes {
			t.Errorf("%s: %d MB are in use", want, memory.HeapAlloc>>20)
		}
		var patterns []string
		for _, m := range survey(t, &logs).Messages {
			patterns = append(patterns, m.Pattern)
		}
		if slices.Sort(patterns); !slices.Equal(slices.Compact(patterns), slices.Sorted(slices.Values([]string{want, "rare"}))) {
			t.Errorf("want %s and rare: %.200s", want, fmt.Sprint(patterns))
		}
	}
}

func survey(t *testing.T, logs *traffic.Traffic) *traffic.Survey {
	t.Helper()
	system, err := config.Parse("sluice.yaml", []byte("services: {kiosk: {clearance: low}}"))
	if err != nil {
		t.Fatal(err)
	}
	found, err := logs.Survey(system)
	if err != nil {
		t.Fatal(err)
	}
	return found
}
