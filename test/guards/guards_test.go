package main

import (
	"errors"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestEachKindOfGuardIsFound(t *testing.T) {
	const source = `package door
import "bytes"
func (d *Door) pass(m *Message) *Verdict {
	on(m)
	unlisted := !d.lists(m)
	switch {
	case m.Broken || m.Long && m.Odd:
		return d.Refuse(m)
	case m.Inbox && m.Label.Join(d.mark).IsLowest():
		return nil
	}
	if verdict := d.ask(bytes.Join(m.Parts, nil), unlisted); verdict.Pass {
		d.bus.Send(m)
	}
	return nil
}`
	_, guards, err := instrument("door.go", []byte(source), nil)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, g := range guards {
		got = append(got, g.change)
	}
	want := []string{
		"skip on(m)", "never !d.lists(m)", "never m.Broken", "never m.Long && m.Odd",
		"never m.Inbox && m.Label.Join(d.mark).IsLowest()", "always m.Inbox", "always m.Label.Join(d.mark).IsLowest()",
		"without m.Label", "without d.mark", "always verdict.Pass",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q,\nwant %q", got, want)
	}
	if left, err := withoutHarmless(guards, "# why\r\nDoor.pass: never m.Broken\r\n"); err != nil || len(left) != len(guards)-1 {
		t.Errorf("one excuse left %d of %d guards: %v", len(left), len(guards), err)
	}
	if _, err := withoutHarmless(guards, "Door.pass: never m.Gone"); err == nil {
		t.Error("an excuse for no guard was accepted")
	}
}

func TestAChangeTouchesTheGuardsOfItsFunctionsAndOfWithdrawnExcuses(t *testing.T) {
	const same, excused = "func same() {\n\ta()\n}\n", "func excused() { b() }\n"
	_, guards, err := instrument("door.go", []byte("package door\n"+excused+"func changed() { c(); d() }\nfunc added() { e() }\n"+same), nil)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, g := range touched(guards, same+excused+"func changed() { c() }\nexcused: skip b()\n") {
		got = append(got, g.change)
	}
	if want := []string{"skip b()", "skip c()", "skip d()", "skip e()"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// The fixture has a guard that a test notices by failing, one by waiting, two that stand in for
// each other, and a shortcut that hides others when it is switched off with them.
func TestOnlyGuardsThatNoTestNoticesSurvive(t *testing.T) {
	root, err := filepath.Abs("testdata/fixture")
	if err != nil {
		t.Fatal(err)
	}
	o := options{only: regexp.MustCompile(""), tests: regexp.MustCompile(""), jobs: 8, patience: time.Second / 4, memory: filepath.Join(t.TempDir(), "memory")}
	fixture := []area{{folder: "gate", excuses: "harmless.txt", packages: []string{"./gate"}}}
	for _, want := range []string{"switched off 8 guards in", "switched off 3 guards in"} {
		var out strings.Builder
		if err := run(t.Context(), root, fixture, o, &out); !errors.Is(err, errSurvivors) {
			t.Fatalf("got %v after\n%s", err, &out)
		}
		got := regexp.MustCompile(`(?m)^SURVIVED \S+ (.*) \(`).FindAllStringSubmatch(out.String(), -1)
		survivors := []string{"Admit: never level > 9", "Admit: never level >= 10", "Half: never n == 0 && !roundUp"}
		if !slices.EqualFunc(got, survivors, func(found []string, name string) bool { return found[1] == name }) || !strings.Contains(out.String(), want) {
			t.Fatalf("want %q and the survivors %q in\n%s", want, survivors, &out)
		}
		o.survivors = true
	}
	var out strings.Builder
	if o.within = time.Nanosecond; run(t.Context(), root, fixture, o, &out) != nil || !strings.Contains(out.String(), "STOPPED SHORT") {
		t.Errorf("a run without time said\n%s", &out)
	}
}

// CI runs the command only for some changes, so this keeps it from rotting.
func TestTheGuardedPackagesCompileWithTheirSwitches(t *testing.T) {
	root, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	found, err := findGuards(root, areas)
	if err != nil {
		t.Fatal(err)
	}
	overlay, err := found.writeOverlay(t.TempDir(), areas)
	if err == nil {
		_, err = output(exec.Command("go", "-C", root, "build", "-overlay", overlay, "./"+areas[0].folder, "./"+areas[1].folder))
	}
	if err != nil {
		t.Fatal(err)
	}
}
