package config_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/profile"
)

func loadWithProfile(t *testing.T, name string, text []byte) (*config.System, error) {
	t.Helper()
	folder := t.TempDir()
	if err := os.WriteFile(filepath.Join(folder, "ours.yaml"), text, 0o600); err != nil {
		t.Fatal(err)
	}
	return config.Parse(filepath.Join(folder, "sluice.yaml"),
		[]byte("services:\n  a: {clearance: high, profiles: ["+name+"], releases: [{subject: x.RES.y, replies: x, fields: [n]}]}"))
}

func TestASavedProfileLoadsAsTheBuiltInOne(t *testing.T) {
	digests := map[string]bool{}
	for _, name := range profile.Names() {
		text, _ := profile.Text(name)
		builtin, err := loadWithProfile(t, name, nil)
		if err != nil {
			t.Fatal(err)
		}
		saved, err := loadWithProfile(t, "ours.yaml", append([]byte("\ufeff"), strings.ReplaceAll(string(text), "\n", "\r\n")...))
		if err != nil {
			t.Fatal(err)
		}
		if got, want := len(saved.Services[0].Releases), len(builtin.Services[0].Releases); got != want || len(saved.ProfileFiles) != 1 || digests[saved.ProfileDigest] {
			t.Errorf("%s: %d releases, want %d; files %q", name, got, want, saved.ProfileFiles)
		}
		digests[saved.ProfileDigest] = true
	}
}

func TestFaultsInProfiles(t *testing.T) {
	for _, test := range []struct{ name, text, want string }{
		{"molecular", "", `sluice.yaml:2: profiles of service "a": unknown profile "molecular": did you mean "moleculer"?`},
		{"absent.yaml", "", "relative to this file"},
		{"ours.yaml", "", "ours.yaml: the profile is empty"},
		{"ours.yaml", "about: x" + strings.Repeat("\n", 1<<20), `profile "ours.yaml": the file is larger than 1 MiB`},
		{"ours.yaml", "about: x\nrelease: []", `ours.yaml:2: unknown key "release" in the profile: did you mean "releases"?`},
		{"ours.yaml", "releases: [{subject: x, to: mid}]", `ours.yaml:1: unknown level "mid"`},
		{"ours.yaml", "envelopes: [{subject: x, to: high}]", "an envelope has no to"},
		{"ours.yaml", "learn: {signs: [{}]}", "fits every service"},
	} {
		if _, err := loadWithProfile(t, test.name, []byte(test.text)); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("got %v, want %s", err, test.want)
		}
	}
}
