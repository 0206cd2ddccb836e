package main

import (
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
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

// The command is not part of CI, so this keeps it from rotting as the doors change.
func TestTheDoorsCompileWithTheirSwitches(t *testing.T) {
	root, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	overlay, _, err := writeOverlay(root, t.TempDir())
	if err == nil {
		_, err = output(exec.Command("go", "-C", root, "build", "-overlay", overlay, "./"+doors))
	}
	if err != nil {
		t.Fatal(err)
	}
}
