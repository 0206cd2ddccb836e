package busconfig_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/sluice/sluice/cmd/sluice/internal/busconfig"
	"github.com/sluice/sluice/internal/config"
)

const clinic = `
services:
  lab: {clearance: high, holds: high}
  kiosk: {clearance: low, wrapped: false, publishes: [ask, echo], subscribes: [menu.*, echo, news.*, news.old.>, 'q"\$x']}
  mute: {clearance: low, wrapped: false, publishes: [], subscribes: [menu.*]}
subjects:
  ward.>: {level: high}
  menu.today.allergies: {level: high}
  news.today.names: {max: high}
  _INBOX.secret: {level: high}
`

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func write(text, dir string) (*busconfig.Result, error) {
	return busconfig.Write(must(config.Parse("sluice.yaml", []byte(text))), dir)
}

func contents(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	err := filepath.WalkDir(dir, func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if mode := must(entry.Info()).Mode(); mode.Perm()&0o077 != 0 && runtime.GOOS != "windows" {
			t.Errorf("%s has mode %v", name, mode)
		}
		if !entry.IsDir() {
			files[name] = string(must(os.ReadFile(name)))
		}
		return nil
	})
	return must(files, err)
}

func TestFilesArePrivateAndASecondRunKeepsThem(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "bus")
	first := must(write(clinic, dir))
	must(0, os.WriteFile(first.ServerConf, []byte("port: 1\ninclude accounts.conf\n"), 0o600))
	before := contents(t, dir)
	second := must(write(clinic, dir))
	after := contents(t, dir)
	if first.Created != 6 || second.Created != 0 || second.Kept != 6 || len(second.Warnings) != len(first.Warnings) || len(after) != 8 {
		t.Errorf("first %+v\nsecond %+v", first, second)
	}
	for name, text := range before {
		if name != first.AccountsConf && (after[name] != text || strings.Contains(after[first.AccountsConf], strings.TrimSpace(text))) {
			t.Errorf("%s changed, or was copied into the accounts", name)
		}
	}
}

func TestWhatCannotBeKeptIsNotReplaced(t *testing.T) {
	for file, want := range map[string]string{
		"accounts.conf":              "was not written by this command",
		"credentials/lab.nk":         "does not hold a user's nkey seed",
		"credentials/kiosk.password": "must hold a password of 20",
	} {
		dir := t.TempDir()
		name := filepath.Join(dir, file)
		must(0, errors.Join(os.MkdirAll(filepath.Dir(name), 0o700), os.WriteFile(name, []byte("mine"), 0o600)))
		if _, err := write(clinic, dir); err == nil || !strings.Contains(err.Error(), want) || string(must(os.ReadFile(name))) != "mine" {
			t.Errorf("%s: %v", file, err)
		}
	}
}

func TestTheServerIsFoundWhereItsFileSays(t *testing.T) {
	dir := t.TempDir()
	file := must(write("services: {a: {clearance: low}}", dir)).ServerConf
	for text, want := range map[string]string{
		"":                           "nats 127.0.0.1:4222 0",
		"listen: 4333":               "nats 127.0.0.1:4333 0",
		"listen: 0.0.0.0:4333":       "nats 127.0.0.1:4333 0",
		`LISTEN = "[::1]:4333"`:      "nats [::1]:4333 0",
		"host: bus, port: 4333":      "nats bus:4333 0",
		"cluster {listen: bus:6222}": "nats 127.0.0.1:4222 0",
		"tls {cert_file: absent}":    "tls 127.0.0.1:4222 0",
		"listen: $NOT_SET_HERE":      "nats 127.0.0.1:4222 1",
	} {
		must(0, os.WriteFile(file, []byte(text+"\ninclude accounts.conf\n"), 0o600))
		result := must(write("services: {a: {clearance: low}}", dir))
		if got := fmt.Sprintf("%s %s %d", result.Scheme, result.Address, len(result.Warnings)); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestWarnings(t *testing.T) {
	if got := must(write("services: {a: {clearance: low, mode: audit}}", t.TempDir())).Warnings; len(got) > 0 {
		t.Errorf("with a sidecar for every service: %q", got)
	}
	dir := t.TempDir()
	must(0, os.WriteFile(must(write(clinic, dir)).ServerConf, []byte("# include accounts.conf\n"), 0o600))
	got := strings.Join(must(write(strings.Replace(clinic, "lab: {", "lab2: {mode: audit, ", 1), dir)).Warnings, "\n")
	for _, want := range []string{"2.15.3 or later", "does not include accounts.conf", "lab2 is in audit mode", `lab.nk" is no longer used`} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}
