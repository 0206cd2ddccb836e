package keyring

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/textfile"
	"github.com/sluice/sluice/labels"
)

const clinic = `
levels: [low, mid, high]
tags: [eu, phi]
services:
  lab:   {clearance: high+phi}
  desk:  {clearance: mid+eu}
  kiosk: {clearance: low}
  clock: {clearance: low, wrapped: false, publishes: [tick], subscribes: []}
`

var now = time.Date(2026, 1, 31, 12, 0, 0, 0, time.UTC)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func system(text string) *config.System { return must(config.Parse("sluice.yaml", []byte(text))) }

// privateKeys lists the names that a ring has a private key for, once for each key.
func privateKeys(ring *Ring) string {
	var names []string
	for _, key := range ring.keys {
		if key.Private != nil {
			names = append(names, strings.Fields(string(key.Name))[1])
		}
	}
	return strings.Join(names, " ")
}

func expectKeys(t *testing.T, dir string, public int, want map[string]string) {
	t.Helper()
	for name, private := range want {
		if ring := must(Load(FileOf(dir, name))); len(ring.keys) != public || privateKeys(ring) != private {
			t.Errorf("%s has %d keys and the private ones of %q, want %d and %q", name, len(ring.keys), privateKeys(ring), public, private)
		}
	}
}

func TestEachServiceGetsEveryPublicKeyAndThePrivateOnesOfItsClearance(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "keys")
	report := must(Update(system(clinic), dir, Change{}, now))
	expectKeys(t, dir, 4, map[string]string{"root": "mid high eu phi", "lab": "mid high phi", "desk": "mid eu", "kiosk": ""})
	if len(report.Files) != 4 || report.Created != 4 || report.Warnings != nil {
		t.Errorf("%+v", report)
	}
	for _, file := range report.Files {
		if mode := must(os.Stat(file.Path)).Mode(); mode != 0o600 && runtime.GOOS != "windows" {
			t.Errorf("%s has the mode %v", file.Path, mode)
		}
	}
}

func TestRunningAgainKeepsEveryKey(t *testing.T) {
	dir := t.TempDir()
	must(Update(system(clinic), dir, Change{}, now))
	first := must(Load(FileOf(dir, "root")))
	again := must(Update(system(clinic), dir, Change{}, now.Add(time.Hour)))
	if again.Created != 0 || again.Kept != 4 || slices.ContainsFunc(again.Files, func(f File) bool { return f.Changed }) {
		t.Errorf("%+v", again)
	}

	changed := system(strings.NewReplacer("[eu, phi]", "[eu, hr, phi]", "high+phi", "mid+phi", "kiosk", "till").Replace(clinic))
	report := must(Update(changed, dir, Change{}, now))
	expectKeys(t, dir, 5, map[string]string{"root": "mid high eu phi hr", "lab": "mid phi", "till": ""})
	if warnings := fmt.Sprint(report.Warnings); len(report.Warnings) != 2 || !strings.Contains(warnings, "lab has held the key of level high") || !strings.Contains(warnings, "kiosk.keys belongs to no sidecar") {
		t.Errorf("%q", report.Warnings)
	}

	must(Update(changed, dir, Change{Rotate: true, After: time.Minute}, now))
	expectKeys(t, dir, 10, map[string]string{"lab": "mid phi mid phi"})
	rotated := must(Load(FileOf(dir, "root")))
	for _, key := range first.keys {
		if kept := rotated.Find(key.ID); kept == nil || kept.Private == nil {
			t.Errorf("%s was lost", key)
		}
		if rotated.Current(key.Name, now.Add(time.Minute-time.Second)).ID != key.ID || rotated.Current(key.Name, now.Add(time.Minute)).ID == key.ID {
			t.Errorf("%s is not replaced after a minute", key)
		}
	}
}

func TestTheNewestKeyThatIsDueIsCurrent(t *testing.T) {
	lattice := labels.Default()
	ring := must(must(must(new(Ring).Complete(lattice, now)).Rotate(lattice, now.Add(time.Hour))).Rotate(lattice, now.Add(time.Minute)))
	for at, want := range map[time.Duration]int{-time.Hour: 0, 0: 0, time.Minute: 2, 2 * time.Hour: 2} {
		if got := ring.Current("level high", now.Add(at)); got != ring.keys[want] {
			t.Errorf("after %v it is %s of %s", at, got, ring)
		}
	}
	if at, _ := ring.NextRotation(now); at != now.Add(time.Minute) {
		t.Errorf("the next rotation is at %v", at)
	}
}

func TestALostRootKeyringIsNotReplacedUnnoticedAndCanBePiecedTogether(t *testing.T) {
	dir, clinic := t.TempDir(), system(clinic)
	root := FileOf(dir, "root")
	must(Update(clinic, dir, Change{}, now))
	backup := must(os.ReadFile(root))
	must(Update(clinic, dir, Change{Rotate: true}, now))
	whole, lab, desk := must(os.ReadFile(root)), must(os.ReadFile(FileOf(dir, "lab"))), must(os.ReadFile(FileOf(dir, "desk")))
	for name, content := range map[string][]byte{"missing": nil, "an old backup": backup, "a service's": lab} {
		if err := os.WriteFile(root, content, 0o600); err != nil || content == nil && os.Remove(root) != nil {
			t.Fatal(err)
		}
		if _, err := Update(clinic, dir, Change{}, now); err == nil || !strings.Contains(err.Error(), "restore the latest root keyring") {
			t.Errorf("%s: %v", name, err)
		}
		if !bytes.Equal(must(os.ReadFile(FileOf(dir, "lab"))), lab) {
			t.Errorf("%s: a keyring was rewritten", name)
		}
	}
	if err := os.WriteFile(root, slices.Concat(lab, desk), 0o600); err != nil {
		t.Fatal(err)
	}
	if must(Update(clinic, dir, Change{}, now)); !bytes.Equal(must(os.ReadFile(root)), whole) {
		t.Error("two keyrings that cover the lattice did not give the root keyring back")
	}
}

func TestAServiceCannotBeGivenTheRootKeyringByItsName(t *testing.T) {
	if _, err := Update(system("services: {Root: {clearance: low}}"), t.TempDir(), Change{}, now); err == nil || !strings.Contains(err.Error(), "rename") {
		t.Error(err)
	}
}

func TestCovers(t *testing.T) {
	lattice := system(clinic).Lattice
	label := func(text string) labels.Label { return must(lattice.Parse(text)) }
	mid := must(new(Ring).Complete(lattice, now)).For(lattice, label("mid+eu"))
	for clearance, want := range map[string]string{"low": "", "mid+eu": "", "high": "private key of level high", "low+phi": "private key of tag phi"} {
		if err := mid.Covers(lattice, label(clearance), now); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", clearance, err)
		}
	}
	if err := must(new(Ring).Complete(labels.Default(), now)).Covers(lattice, label("low"), now); err == nil || !strings.Contains(err.Error(), "no key for level mid") {
		t.Errorf("a keyring from before a level was added: %v", err)
	}
}

func TestTheSampleOpensAndIsWrittenTheSame(t *testing.T) {
	sample := must(os.ReadFile("testdata/v1.keys"))
	ring := must(Parse(sample))
	if got := privateKeys(ring); got != "mid high phi mid high phi" || len(ring.keys) != 8 {
		t.Errorf("%s has the private keys of %s", ring, got)
	}
	if written := must(ring.Encode("A sample, which guards nothing.")); !bytes.Equal(written, sample) {
		t.Errorf("written as\n%s", written)
	}
}

func TestADamagedKeyringIsRefusedWithoutBeingQuoted(t *testing.T) {
	sample := string(must(os.ReadFile("testdata/v1.keys")))
	fields := strings.Fields(strings.Split(sample, "\n")[2])
	public, private := fields[4], fields[5]
	mistype := func(key string) string { return strings.Replace(sample, key, key[:9]+key[10:20]+key[9:10]+key[20:], 1) }
	for content, want := range map[string]string{
		"":                                  "no keyring in it",
		strings.TrimSuffix(sample, "end\n"): "cut short",
		mistype(public):                     "line 3 is damaged",
		mistype(private):                    "line 3 is damaged",
		strings.Replace(sample, "level mid", "level high", 1): "line 3 is damaged",
		strings.Replace(sample, "-v1", "-v3", 1):              "a later Sluice",
		strings.Replace(sample, fields[3], "noon", 1):         "line 3 has no time",
		strings.Replace(sample, " "+private, "\n"+private, 1): "line 4 is not a key",
		"sluice-key-v1:" + private:                            "--key-file",
	} {
		if _, err := Parse([]byte(content)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), private[:8]) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	ring := must(Parse([]byte("\ufeff" + strings.ReplaceAll(sample, "\n", " \r\n"))))
	if printed := fmt.Sprintf("%v %+v %s", ring, ring.keys[0], ring); strings.Contains(printed, private) || !strings.Contains(printed, fields[2]) {
		t.Errorf("printed as %s", printed)
	}
}

func TestKeygenLeavesNoPrivateKeyLyingAbout(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("this needs links and file modes")
	}
	dir, vault, clinic := t.TempDir(), filepath.Join(t.TempDir(), "vault"), system(clinic)
	root, draft := FileOf(dir, "root"), filepath.Join(dir, textfile.DraftPrefix+"1")
	must(Update(clinic, dir, Change{}, now))
	if err := errors.Join(os.Rename(root, vault), os.Symlink(vault, root), os.Chmod(vault, 0o644),
		os.WriteFile(draft, nil, 0o600), os.WriteFile(filepath.Join(dir, ".gitignore"), []byte("bin\n"), 0o600)); err != nil {
		t.Fatal(err)
	}
	report := must(Update(clinic, dir, Change{}, now))
	if _, err := os.Stat(draft); err == nil || must(os.Stat(vault)).Mode() != 0o600 || !strings.Contains(fmt.Sprint(report.Warnings), "add *.keys to") {
		t.Errorf("the draft gives %v, the root keyring has the mode %v, and the warnings are %q", err, must(os.Stat(vault)).Mode(), report.Warnings)
	}
	if must(Update(clinic, dir, Change{Rotate: true}, now)); must(Load(vault)).Len() != 8 {
		t.Error("the new keys did not go where the link leads")
	}
}
