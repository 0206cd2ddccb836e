package config_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
)

func clinic(t testing.TB) []byte {
	t.Helper()
	raw, err := os.ReadFile("testdata/clinic.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return raw
}

func parse(t testing.TB, text string) *config.System {
	t.Helper()
	system, err := config.Parse("sluice.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return system
}

// dump writes all that was read, one line for each entry.
func dump(system *config.System) string {
	var out strings.Builder
	name := system.Lattice.Format
	list := func(list *config.Interface) string {
		if list == nil {
			return "any"
		}
		return fmt.Sprint(list.Patterns)
	}
	fmt.Fprintln(&out, system.Lattice.Levels(), system.Lattice.Tags(), system.Policy, system.APIPrefixes)
	for _, s := range system.Services {
		fmt.Fprintf(&out, "%d %s %s holds=%s %s audit=%v show=%v wrapped=%v %s %s\n", s.Line, s.Name,
			name(s.Clearance), name(s.Holds), s.Labelling, s.Audit, s.ShowLabels, s.Wrapped, list(s.Publishes), list(s.Subscribes))
	}
	for _, s := range system.Subjects {
		fmt.Fprintf(&out, "%d %s %s max=%s returns=%s to=%s", s.Line, s.Pattern, name(s.Level), name(s.Max), name(s.Returns), s.To)
		for _, param := range s.Params {
			fmt.Fprintf(&out, " %s:%s", param.Name, name(param.Label))
		}
		fmt.Fprintln(&out)
	}
	return out.String()
}

func TestEveryKeyIsReadHoweverTheFileWasSaved(t *testing.T) {
	const want = `[low high] [eu phi] [policy https://bundles.example/clinic.tar.gz] [JS.archive.API]
9 lab high holds=high floating audit=false show=false wrapped=true any any
10 relay high holds=low tracked audit=false show=true wrapped=true any any
11 billing high+phi holds=low declared audit=false show=true wrapped=true any any
12 kiosk low holds=low floating audit=true show=false wrapped=true any any
13 board low holds=low floating audit=false show=false wrapped=false [] [café.menu news.>]
20 lab.detect low max=low returns=high to=lab
21 ward.results.> high max=low returns=low to=
22 ward.*.paris low+eu max=low returns=low to=
23 clinic.notes low max=high+phi returns=low to=
24 clinic.admit low max=low returns=low to= diagnosis:high+phi patient.name:high
25 $KV.records.> high max=low returns=low to=
`
	plain := string(clinic(t))
	windows := strings.ReplaceAll(plain, "\n", "\r\n")
	little, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	big, _ := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(plain)
	for form, text := range map[string]string{
		"plain": plain, "BOM": "\ufeff" + plain, "CRLF": windows, "UTF-16LE": little, "UTF-16BE": big,
		"trailing ---": plain + "---\n", "upper case": strings.ReplaceAll(plain, "high", "HIGH"),
	} {
		if got := dump(parse(t, text)); got != want {
			t.Errorf("%s:\n%s", form, got)
		}
	}
}

func TestNamesThatYAMLTakesForOtherTypesStayNames(t *testing.T) {
	got := dump(parse(t, `levels: [off, no, 1, 010, true, null]
tags: [NO]
services: {007: {clearance: 010+no, holds: no}}
subjects: {1.10: {level: off, max: null, returns: 1, to: 007}}`))
	const want = `[off no 1 010 true null] [no] [] []
3 007 010+no holds=no floating audit=false show=false wrapped=true any any
4 1.10 off max=null returns=1 to=007
`
	if got != want {
		t.Error(got)
	}
}

func TestAnchorsAndMerges(t *testing.T) {
	system := parse(t, `services:
  a: &base {clearance: high, mode: audit, publishes: &list [x]}
  b: {<<: *base, clearance: low, subscribes: *list}
  c: *base`)
	b, c := system.Service("b"), system.Service("c")
	if !b.Clearance.IsLowest() || !b.Audit || !b.Subscribes.Covers("x") || c.Clearance.IsLowest() {
		t.Error(dump(system))
	}
}

func TestLoadResolvesPolicyAgainstTheFile(t *testing.T) {
	system, err := config.Load("testdata/clinic.yaml")
	if err != nil || system.Policy[0] != filepath.Join("testdata", "policy") {
		t.Fatalf("got %v, %v", system, err)
	}
	if _, err := system.Find("kiosc"); err == nil || !strings.Contains(err.Error(), `did you mean "kiosk"?`) {
		t.Errorf("Find: %v", err)
	}
	if _, err := config.Load("testdata/absent.yaml"); err == nil || !strings.Contains(err.Error(), "sluice init") {
		t.Errorf("a missing file: %v", err)
	}
}

func BenchmarkParseLarge(b *testing.B) {
	var text bytes.Buffer
	text.WriteString("services:\n")
	for i := range 1000 {
		fmt.Fprintf(&text, "  s%d: {clearance: high, publishes: [s%d.*], subscribes: [s%d.>]}\n", i, (i+1)%1000, i)
	}
	text.WriteString("subjects:\n")
	for i := range 10_000 {
		fmt.Fprintf(&text, "  s%d.m%d: {level: high, to: s%d}\n", i%1000, i, i%1000)
	}
	for b.Loop() {
		parse(b, text.String())
	}
}

// FuzzParse checks that a file is either refused with placed faults, or gives a
// system that keeps the loader's promises, the same with Windows line ends.
func FuzzParse(f *testing.F) {
	f.Add(clinic(f))
	for _, test := range faultCases {
		f.Add([]byte(test.text))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		system, err := config.Parse("f", raw)
		if err != nil {
			faults, _ := errors.AsType[config.Faults](err)
			if system != nil || len(faults) == 0 || !slices.IsSortedFunc(faults, func(a, b config.Fault) int { return a.Line - b.Line }) {
				t.Fatalf("got %v with %#v", system, err)
			}
			return
		}
		for _, service := range system.Services {
			safe, _ := system.Safe(service)
			if !config.IsServiceName(service.Name) || !service.Holds.FlowsTo(service.Clearance) || !service.Wrapped && !safe {
				t.Fatalf("accepted %+v", service)
			}
		}
		for _, entry := range system.Subjects {
			terms := system.Terms([]byte(entry.Pattern))
			if subject.Check(entry.Pattern) != nil || subject.IsReserved(entry.Pattern) || !entry.Ceiling().FlowsTo(terms.Ceiling) ||
				entry.Returns.IsUnknown() || entry.To != "" && (system.Service(entry.To) == nil || terms.To != entry.To) {
				t.Fatalf("accepted %+v", entry)
			}
		}
		if !bytes.ContainsAny(raw, "\r\x00\xff") {
			again, err := config.Parse("f", bytes.ReplaceAll(raw, []byte("\n"), []byte("\r\n")))
			if err != nil || dump(again) != dump(system) {
				t.Fatalf("with CRLF it reads differently: %v", err)
			}
		}
	})
}
