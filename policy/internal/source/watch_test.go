package source_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy"
)

// watched runs Watch and words each of its calls: "applied: <denial>", "failed: <error>" or "recovered".
type watched struct {
	t      *testing.T
	dir    string
	events chan string
	hup    chan os.Signal
	// patience is how long a change may take. Under synctest's clock it is the promise itself.
	patience time.Duration
}

func watch(t *testing.T, file string, opts policy.Options, patience time.Duration) *watched {
	w := &watched{t, filepath.Dir(file), make(chan string, 100), make(chan os.Signal), patience}
	engine := mustLoad(t, file, opts)
	ctx, stop := context.WithCancel(context.Background())
	var group sync.WaitGroup
	t.Cleanup(func() { stop(); group.Wait() })
	group.Go(func() {
		policy.Watch(ctx, engine, w.hup, func(next *policy.Engine) error {
			if denial(next) == "veto" {
				return errors.New("vetoed")
			}
			w.events <- "applied: " + denial(next)
			return nil
		}, func(err error) {
			if err == nil {
				w.events <- "recovered"
			} else {
				w.events <- "failed: " + err.Error()
			}
		})
	})
	return w
}

func (w *watched) write(name, content string) {
	policyfiles.WriteFiles(w.t, w.dir, map[string]string{name: content})
}

func (w *watched) expect(events ...string) {
	w.t.Helper()
	for _, want := range events {
		select {
		case got := <-w.events:
			if !strings.Contains(got, want) {
				w.t.Fatalf("got %q, want %q", got, want)
			}
		case <-time.After(w.patience):
			w.t.Fatalf("no %q within %v", want, w.patience)
		}
	}
}

// expectNothing is for use under synctest, where waiting is free.
func (w *watched) expectNothing() {
	w.t.Helper()
	select {
	case got := <-w.events:
		w.t.Fatalf("got %q", got)
	case <-time.After(10 * time.Second):
	}
}

func (w *watched) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func TestWatchFollowsFiles(t *testing.T) {
	const manyLines = 8000 // too many for a poll to read
	synctest.Test(t, func(t *testing.T) {
		w := watch(t, policyfiles.WriteSystem(t, map[string]string{"policy/a.rego": denyAll("one")}), policy.Options{}, 2*time.Second)
		w.write("policy/a.rego", denyAll("one"))
		w.write("policy/a_test.rego", "package a")
		w.expectNothing()
		w.write("policy/a.rego", denyAll("two"))
		w.expect("applied: two")

		w.write("policy/a.rego", "package sluice\ndeny contains")
		w.expect("a.rego:2")
		w.expectNothing()
		w.write("policy/a.rego", denyAll("two"))
		w.expect("recovered")
		w.expectNothing()

		w.write("policy/a.rego", denyAll("veto"))
		w.expect("failed: vetoed")
		w.expectNothing()
		w.hup <- os.Interrupt
		w.expect("failed: vetoed")

		w.must(os.Remove(filepath.Join(w.dir, "sluice.yaml")))
		w.expect("no such file")
		w.write("sluice.yaml", policyfiles.Clinic+"policy: [other]")
		w.expect("other: no such file or folder")
		w.write("other/a.rego", "package sluice\ndeny contains data.reason\n"+strings.Repeat("# padding\n", manyLines))
		w.write("other/data.json", `{"reason": "three"}`)
		w.expect("applied: three", "recovered")
		w.write("other/data.json", `{"reason": "four!"}`)
		w.expect("applied: four!")
		w.write("other/a.rego", denyAll("five")+strings.Repeat("# padding\n", manyLines+1000))
		w.expect("applied: five")
		w.must(os.Remove(filepath.Join(w.dir, "other/a.rego")))
		w.expect("applied: ")
		w.expectNothing()
	})
}

func TestHangUpReloadsAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := watch(t, policyfiles.WriteSystem(t, nil), policy.Options{}, time.Millisecond)
		w.write("policy/a.rego", denyAll("one"))
		w.hup <- os.Interrupt
		w.expect("applied: one")
		w.write("other/a.rego", denyAll("two"))
		w.write("sluice.yaml", policyfiles.Clinic+"policy: [other]")
		w.hup <- os.Interrupt
		w.expect("applied: two")
		w.hup <- os.Interrupt
		w.expectNothing()
	})
}

// TestWatchFollowsAConfigMap updates a folder the way the kubelet does.
func TestWatchFollowsAConfigMap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &watched{t: t, dir: t.TempDir()}
		swap := func(generation int) {
			folder := fmt.Sprint("..2030_01_0", generation)
			w.write(folder+"/sluice.yaml", policyfiles.Clinic+"policy: [.]")
			w.write(folder+"/a.rego", fmt.Sprintf("package sluice\ndefault reason := \"%d\"\ndeny contains reason", generation))
			w.write(folder+"/lib/b.rego", "package lib\ndefault once := true")
			w.must(os.Symlink(folder, filepath.Join(w.dir, "..data_tmp")))
			w.must(os.Rename(filepath.Join(w.dir, "..data_tmp"), filepath.Join(w.dir, "..data")))
			w.must(os.RemoveAll(filepath.Join(w.dir, fmt.Sprint("..2030_01_0", generation-1))))
		}
		swap(0)
		for _, name := range []string{"sluice.yaml", "a.rego", "lib"} {
			w.must(os.Symlink(filepath.Join("..data", name), filepath.Join(w.dir, name)))
		}
		w = watch(t, filepath.Join(w.dir, "sluice.yaml"), policy.Options{}, 2*time.Second)
		for generation := 1; generation <= 3; generation++ {
			swap(generation)
			w.expect(fmt.Sprint("applied: ", generation))
			w.expectNothing()
		}
	})
}

func TestWatchFollowsAURL(t *testing.T) {
	v0 := func(reason string) string {
		return pack(t, newBundle(fmt.Sprintf("package sluice\ndeny[x] { x := %q }", reason), 0))
	}
	server := serveBundle(t, v0("first"))
	file := policyfiles.WriteSystem(t, map[string]string{"sluice.yaml": policyfiles.Clinic + fmt.Sprintf("policy: [policy, %q]", server.URL), "token": "letmein\n"})
	w := watch(t, file, policy.Options{BundlePoll: 10 * time.Millisecond, BundleTokenFile: filepath.Join(filepath.Dir(file), "token")}, time.Minute)
	server.archive.Store(pack(t, newBundle(denyAll("v1"), 1)))
	w.expect("applied: v1")
	server.archive.Store(v0("v0"))
	w.expect("applied: v0")

	// While the server is down, local changes still apply, with the last bundle.
	server.archive.Store("")
	w.expect("503")
	w.write("policy/a.rego", "package sluice\n")
	w.expect("applied: v0")
	server.archive.Store(v0("v0"))
	w.expect("recovered")
	if server.unchanged.Load() == 0 {
		t.Error("an unchanged bundle was downloaded again")
	}

	server.archive.Store("junk")
	w.expect("not a whole")
	server.archive.Store(v0("last"))
	w.expect("applied: last", "recovered")
}

func TestWatchFollowsProtobufFiles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const proto = `syntax = "proto3"; message A { string a = 1; }`
		w := watch(t, policyfiles.WriteSystem(t, map[string]string{"policy/a.rego": denyAll("one")}), policy.Options{}, 2*time.Second)
		w.write("sluice.yaml", policyfiles.Clinic+"policy: [policy]\nprotos: [a.proto]")
		w.expect("does not exist")
		w.expectNothing()
		w.write("a.proto", proto)
		w.expect("applied: one", "recovered")
		w.expectNothing()
		w.write("a.proto", proto+" message B {}")
		w.expect("applied: one")
	})
}

func TestWatchFollowsAProtoFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := watch(t, policyfiles.WriteSystem(t, map[string]string{
			"sluice.yaml": policyfiles.Clinic + "protos: [a.proto]\n", "a.proto": "syntax = 'proto3'; message A {}",
		}), policy.Options{}, 2*time.Second)
		w.expectNothing()
		w.write("a.proto", "syntax = 'proto3'; message A {")
		w.expect("a.proto:1")
		w.write("a.proto", "syntax = 'proto3'; message A { bool b = 1; }")
		w.expect("applied", "recovered")
	})
}

// A large file is judged by its size and time. So if it is mended with both kept, only a needless reload finds that out.
func TestABrokenProtoFileIsNotLoadedAgainUntilItChanges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := watch(t, policyfiles.WriteSystem(t, nil), policy.Options{}, 2*time.Second)
		writeAsOf := func(text string, modified time.Time) {
			w.write("a.proto", text+strings.Repeat("\n", 100_000))
			w.must(os.Chtimes(filepath.Join(w.dir, "a.proto"), modified, modified))
		}
		start := time.Now()
		writeAsOf("syntax = 'proto3'; message A {{", start)
		w.write("sluice.yaml", policyfiles.Clinic+"protos: [a.proto]")
		w.expect("a.proto:1")
		writeAsOf("syntax = 'proto3'; message A {}", start)
		w.expectNothing()
		writeAsOf("syntax = 'proto3'; message A {}", time.Now())
		w.expect("applied", "recovered")
	})
}

func TestWatchFollowsWhatABrokenFileNames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := watch(t, policyfiles.WriteSystem(t, nil), policy.Options{}, 2*time.Second)
		w.write("a.proto", "syntax = 'proto3'; import 'b.proto'; message A { B b = 1; }")
		w.write("sluice.yaml", "protos: [a.proto]\nproto_paths: [api]\nservices: {lab: {clearance: high, profiles: [ours.yaml]}}")
		w.expect("3 faults")
		w.write("ours.yaml", "releases: []")
		w.expect("2 faults")
		w.write("api/README", "")
		w.expect("b.proto")
		w.write("api/b.proto", strings.Repeat("\n", 1<<20+1))
		w.expect("larger")
		w.write("api/b.proto", "syntax = 'proto3'; message B {}")
		w.expect("applied", "recovered")
	})
}

func TestWatchFollowsAProfile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := watch(t, policyfiles.WriteSystem(t, map[string]string{
			"sluice.yaml": "services: {lab: {clearance: high, profiles: [ours.yaml]}}", "ours.yaml": "releases: [{subject: a, fields: [b]}]",
		}), policy.Options{}, 2*time.Second)
		w.expectNothing()
		w.write("ours.yaml", "releases: []")
		w.expect("applied")
	})
}
