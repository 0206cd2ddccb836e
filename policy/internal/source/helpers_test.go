package source_test

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy"
)

func mustLoad(t testing.TB, file string, opts policy.Options) *policy.Engine {
	t.Helper()
	opts.Deadline = time.Minute // a busy machine must not turn a verdict into a time-out
	engine, err := policy.Load(t.Context(), file, opts)
	if err != nil {
		t.Fatal(err)
	}
	return engine
}

// wantWarning fails unless the system loads with just one warning that holds want, or none if want is "".
func wantWarning(t *testing.T, files map[string]string, want string) *policy.Engine {
	t.Helper()
	file := policyfiles.WriteSystem(t, files)
	engine, err := policy.Load(t.Context(), file, policy.Options{})
	if err != nil {
		t.Errorf("%v: want %q", err, want)
		return nil
	}
	warnings := engine.Warnings()
	if want == "" && len(warnings) > 0 || want != "" && (len(warnings) != 1 || !strings.Contains(filepath.ToSlash(warnings[0]), want)) {
		t.Errorf("%.200q\n got %q\nwant %q", files, warnings, want)
	}
	return engine
}

// verdict returns what the engine says of a plain low message on subject.
func verdict(engine *policy.Engine, subject string) *policy.Decision {
	facts := policy.Facts{Action: policy.Publish, Service: engine.System().Service("kiosk"), From: "kiosk"}
	decision, _ := engine.Plan(facts).Decide(policy.Message{Subject: []byte(subject)})
	return decision
}

func denial(engine *policy.Engine) string { return verdict(engine, "").Reason }

func denyAll(reason string) string { return fmt.Sprintf("package sluice\ndeny contains %q\n", reason) }

const readsData = "package sluice\ndeny contains sprintf(\"%v\", [data.x])\n"

// plainTar packs names and contents, given in turn. A content of "-> target" makes a link.
func plainTar(t *testing.T, entries ...string) string {
	t.Helper()
	var archive bytes.Buffer
	packer := tar.NewWriter(&archive)
	for entry := range slices.Chunk(entries, 2) {
		header, content := &tar.Header{Name: entry[0], Size: int64(len(entry[1]))}, entry[1]
		if target, isLink := strings.CutPrefix(content, "-> "); isLink {
			header, content = &tar.Header{Name: entry[0], Typeflag: tar.TypeSymlink, Linkname: target}, ""
		}
		if err := packer.WriteHeader(header); err != nil {
			t.Fatal(err)
		}
		fmt.Fprint(packer, content)
	}
	if err := packer.Close(); err != nil {
		t.Fatal(err)
	}
	return archive.String()
}

func tarball(t *testing.T, entries ...string) string {
	t.Helper()
	var archive bytes.Buffer
	packer := gzip.NewWriter(&archive)
	fmt.Fprint(packer, plainTar(t, entries...))
	if err := packer.Close(); err != nil {
		t.Fatal(err)
	}
	return archive.String()
}
