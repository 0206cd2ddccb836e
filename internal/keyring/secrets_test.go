package keyring

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/textfile"
)

const shop = `
levels: [low, mid, high]
tags: [pci]
secrets:
  address: {label: mid}
  email:   {label: high, stable: true}
  card:    {label: mid+pci}
services:
  users:    {clearance: high}
  payments: {clearance: mid+pci}
  orders:   {clearance: low}
`

// secretKeys says how many keys a ring has of each secret, as in "address:2 card:1".
func secretKeys(ring *Ring) string {
	counts := map[string]int{}
	for _, line := range ring.secrets {
		if line.key != nil {
			counts[line.secret]++
		}
	}
	return strings.Trim(strings.TrimPrefix(fmt.Sprint(counts), "map"), "[]")
}

func expectSecrets(t *testing.T, dir string, want map[string]string) {
	t.Helper()
	for name, secrets := range want {
		if got := secretKeys(must(Load(FileOf(dir, name)))); got != secrets {
			t.Errorf("%s has the keys of %s, want %s", name, got, secrets)
		}
	}
}

// expectWarnings wants one warning for each text, which holds it.
func expectWarnings(t *testing.T, report *Report, want ...string) {
	t.Helper()
	if !slices.EqualFunc(report.Warnings, want, strings.Contains) {
		t.Errorf("the warnings are %q, want %q", report.Warnings, want)
	}
}

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("want %q, got %v", want, err)
	}
}

func failure(_ *Report, err error) error { return err }

func idsOf(entries []Entry) (ids []string) {
	for _, entry := range entries {
		ids = append(ids, entry.ID)
	}
	return ids
}

func TestOnlyAClearedServiceGetsASecretsKey(t *testing.T) {
	dir, shop := t.TempDir(), system(shop)
	expectWarnings(t, must(Update(shop, dir, Change{}, now)))
	expectSecrets(t, dir, map[string]string{"root": "address:1 card:1 email:1", "users": "address:1 email:1", "payments": "address:1 card:1", "orders": ""})
	if orders := string(must(os.ReadFile(FileOf(dir, "orders")))); !strings.Contains(orders, "\nsluice-keyring-v1\n") || strings.Contains(orders, "secret") {
		t.Errorf("a keyring without secrets is not of version 1:\n%s", orders)
	}
	if again := must(Update(shop, dir, Change{}, now)); slices.ContainsFunc(again.Files, func(f File) bool { return f.Changed }) {
		t.Errorf("%+v", again)
	}
	for name, source := range map[string]Source{"a root keyring": FromRoot(FileOf(dir, "root")), "memory": InMemory()} {
		ring := must(source(shop, shop.Service("payments")))
		if got := ring.Seals().Secrets(); !slices.Equal(got, []string{"address", "card"}) || Check(ring, shop, shop.Service("payments")) != nil {
			t.Errorf("from %s payments gets the keys of %q", name, got)
		}
		expectError(t, Check(ring, shop, shop.Service("users")), `no key for secret "email"`)
	}
	expectError(t, Check(nil, shop, shop.Service("users")), "--keyring keys")
	if err := Check(nil, shop, shop.Service("orders")); err != nil || IsNeeded(shop, shop.Service("orders")) {
		t.Errorf("a service that is cleared for no secret needs a keyring: %v", err)
	}
}

func TestAStableSecretIsRotatedOnlyByName(t *testing.T) {
	dir, shop := t.TempDir(), system(shop)
	must(Update(shop, dir, Change{Rotate: true, RotateSecrets: []string{"email"}}, now))
	expectSecrets(t, dir, map[string]string{"root": "address:1 card:1 email:1"})
	must(Update(shop, dir, Change{Rotate: true}, now))
	expectSecrets(t, dir, map[string]string{"root": "address:2 card:2 email:1"})
	report := must(Update(shop, dir, Change{RotateSecrets: []string{"email", "email"}, After: time.Minute}, now))
	expectSecrets(t, dir, map[string]string{"users": "address:2 email:2", "payments": "address:2 card:2"})
	if newest := must(Load(FileOf(dir, "users"))).secrets[3]; report.Created != 0 || !newest.from.Equal(now.Add(time.Minute)) {
		t.Errorf("%s is due at %v, after %+v", newest, newest.from, report)
	}
	expectError(t, failure(Update(shop, dir, Change{RotateSecrets: []string{"emial"}}, now)), `did you mean "email"`)
}

func TestAChangeToASecretLosesNoKeyInSilence(t *testing.T) {
	dir := t.TempDir()
	must(Update(system(shop), dir, Change{}, now))
	first := must(Load(FileOf(dir, "root")))
	update := func(from, to string, change Change) *Report {
		report := must(Update(system(strings.Replace(shop, from, to, 1)), dir, change, now))
		if lost, ok := must(Load(FileOf(dir, "root"))).Lacks(first); ok {
			t.Errorf("%s was lost", lost)
		}
		return report
	}

	for range 2 {
		expectWarnings(t, update("address:", "street:", Change{}), `has no secret "address", so only `+FileOf(dir, "root")+" keeps its key")
		expectSecrets(t, dir, map[string]string{"root": "address:1 card:1 email:1 street:1", "users": "email:1 street:1"})
	}
	street := must(Load(FileOf(dir, "root"))).secrets[3].id.String()
	expectWarnings(t, update("", "", Change{}), "--retire "+street)
	expectWarnings(t, update("", "", Change{Retire: []string{street}}))
	expectSecrets(t, dir, map[string]string{"root": "address:1 card:1 email:1", "users": "address:1 email:1"})

	// A rotation that leaves the secret alone does not do.
	expectWarnings(t, update("label: high,", "label: high+pci,", Change{Rotate: true}), "users has held the key of secret email, which it is no longer cleared for: use --rotate-secret email")
	expectWarnings(t, update("", "", Change{}))
	expectWarnings(t, update("label: high,", "label: high+pci,", Change{RotateSecrets: []string{"email"}}))
	expectSecrets(t, dir, map[string]string{"users": "address:2"})
	update("", "", Change{})
	expectWarnings(t, update("users:", "people:", Change{}), "users.keys belongs to no sidecar: delete it, and use --rotate --rotate-secret email if")
}

func TestAnOlderRootKeyringCannotDropASecretsKey(t *testing.T) {
	dir, shop := t.TempDir(), system(shop)
	must(Update(shop, dir, Change{}, now))
	backup := must(os.ReadFile(FileOf(dir, "root")))
	must(Update(shop, dir, Change{RotateSecrets: []string{"card"}}, now))
	write(t, FileOf(dir, "root"), backup)
	expectError(t, failure(Update(shop, dir, Change{}, now)), "payments.keys has the key of secret card")
	write(t, FileOf(dir, "root"), slices.Concat(must(os.ReadFile(FileOf(dir, "users"))), must(os.ReadFile(FileOf(dir, "payments")))))
	expectWarnings(t, must(Update(shop, dir, Change{}, now)))
	expectSecrets(t, dir, map[string]string{"root": "address:1 card:2 email:1"})
}

func TestARenamedTagLosesNoKeyInSilence(t *testing.T) {
	dir := t.TempDir()
	expectWarnings(t, must(Update(system(shop), dir, Change{}, now)))
	renamed := system(strings.ReplaceAll(shop, "pci", "cards"))
	var report *Report
	for range 2 {
		report = must(Update(renamed, dir, Change{}, now))
		expectWarnings(t, report, "has no tag pci, so only "+FileOf(dir, "root")+" keeps its key")
	}
	expectWarnings(t, must(Update(renamed, dir, Change{Retire: idsOf(report.Old)}, now)))
}

func write(t *testing.T, file string, content []byte) {
	t.Helper()
	if err := os.WriteFile(file, content, 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestAKeyIsRetiredOnlyOnceNoSenderUsesIt(t *testing.T) {
	dir, shop, later := t.TempDir(), system(shop), now.Add(time.Minute)
	root := FileOf(dir, "root")
	must(Update(shop, dir, Change{}, now))
	if report := must(Update(shop, dir, Change{Rotate: true, After: time.Minute}, now)); report.Old != nil {
		t.Errorf("%v are old before the rotation is due", report.Old)
	}
	backup, before := must(os.ReadFile(root)), must(Load(root))
	for _, entry := range before.entries() {
		expectError(t, failure(Update(shop, dir, Change{Retire: []string{entry.ID}}, now)), "senders still use the key of "+entry.String())
	}
	old := must(Update(shop, dir, Change{}, later)).Old
	expectError(t, failure(Update(shop, dir, Change{Retire: append(idsOf(old), "typo")}, later)), "lists the 5 old keys")
	expectSecrets(t, dir, map[string]string{"root": "address:2 card:2 email:1"})

	stale := must(os.ReadFile(FileOf(dir, "users")))
	for _, retired := range []int{5, 0} {
		report := must(Update(shop, dir, Change{Retire: idsOf(old)}, later))
		if expectWarnings(t, report); len(report.Retired) != retired || report.Old != nil || report.Kept != 3 || report.SecretKeysKept != 3 {
			t.Errorf("%+v", report)
		}
		expectKeys(t, dir, 6, map[string]string{"root": "mid high pci", "users": "mid high"})
		expectSecrets(t, dir, map[string]string{"root": "address:1 card:1 email:1", "users": "address:1 email:1"})
		write(t, FileOf(dir, "users"), stale) // as if the run had ended halfway
	}
	if lost, ok := must(Load(root)).Lacks(before); ok {
		t.Errorf("a running sidecar would take %s for lost", lost)
	}

	write(t, root, slices.Concat(must(os.ReadFile(root)), backup))
	expectWarnings(t, must(Update(shop, dir, Change{}, later)), slices.Repeat([]string{"brings it back"}, 5)...)
	if !bytes.Equal(must(os.ReadFile(root)), backup) {
		t.Error("joining a backup did not put the keys back in their places")
	}
}

func TestANameThatComesBackAfterItsKeyWasRetiredGetsANewOne(t *testing.T) {
	dir, bare := t.TempDir(), system("levels: [low, mid, high]")
	must(Update(system(shop), dir, Change{}, now))
	must(Update(bare, dir, Change{Retire: idsOf(must(Update(bare, dir, Change{}, now)).Old)}, now))
	expectSecrets(t, dir, map[string]string{"root": ""})
	expectWarnings(t, must(Update(system(shop), dir, Change{}, now)))
	expectSecrets(t, dir, map[string]string{"payments": "address:1 card:1"})
	if key := must(Load(FileOf(dir, "payments"))).Current("tag pci", now.Add(-time.Hour)); key.Private == nil {
		t.Errorf("a sender with a slow clock would encrypt to %s, which is retired", key)
	}
}

func TestTheSampleWithSecretsOpensAndIsWrittenTheSame(t *testing.T) {
	sample := must(os.ReadFile("testdata/v2.keys"))
	ring := must(Parse(sample))
	if got := secretKeys(ring); got != "address:2 email:1" || ring.Len() != 1 {
		t.Errorf("%s has %s", ring, got)
	}
	if written := must(ring.Encode("A sample, which guards nothing.")); !bytes.Equal(written, sample) {
		t.Errorf("written as\n%s", written)
	}
}

func TestADamagedKeyOfASecretIsRefusedWithoutBeingQuoted(t *testing.T) {
	sample := string(must(os.ReadFile("testdata/v2.keys")))
	fields := strings.Fields(sample[strings.Index(sample, "secret email"):])
	id, material := fields[2], fields[4]
	for content, want := range map[string]string{
		strings.Replace(sample, material, material[1:]+"A", 1):                                 "is damaged",
		strings.Replace(sample, material, material[:80], 1):                                    "is damaged",
		strings.Replace(sample, "secret email", "secret mail", 1):                              "is damaged",
		strings.Replace(sample, " "+material, "", 1):                                           "is not a key",
		strings.Replace(sample, "\nend", "\nsecret card "+id+" "+fields[3]+" retired\nend", 1): "the id of another key",
	} {
		if _, err := Parse([]byte(content)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), material[1:9]) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	ring := must(Parse([]byte(sample)))
	if printed := fmt.Sprintf("%v %+v", ring, ring.secrets); strings.Contains(printed, material) || !strings.Contains(printed, id) {
		t.Errorf("printed as %s", printed)
	}
}

func TestNoKeyringIsReadOrWrittenBeyondTheLimit(t *testing.T) {
	ring, file := must(Load("testdata/v2.keys")), FileOf(t.TempDir(), "large")
	room := textfile.MaxSecretSize - len(must(ring.Encode("")))
	largest := must(ring.Encode(strings.Repeat("x", room)))
	write(t, file, largest)
	must(Load(file))
	write(t, file, append(largest, '\n'))
	_, err := Load(file)
	expectError(t, err, "large.keys: the file is larger than 8 MiB")
	_, err = ring.Encode(strings.Repeat("x", room+1))
	expectError(t, err, "larger than 8 MiB")
}
