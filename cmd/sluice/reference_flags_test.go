package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

// The chart and the injector each read a copy of the list: neither can reach the other's folder.
var flagLists = []string{"../../charts/sluice/files/run-flags.yaml", "../../cmd/sluice-injector/internal/inject/run-flags.yaml"}

// Where a pod's sidecar may get a flag from.
const (
	fromInjector      = "injector"
	fromSetting       = "setting"
	fromSecretValue   = "secret-value"
	fromSecretFile    = "secret-file"
	fromSettingOrFile = "setting-or-secret-file"
)

// exceptionalFlags are those whose help does not tell where they come from.
var exceptionalFlags = map[string]string{
	"config": fromInjector, "service": fromInjector, "upstream": fromInjector, "futures-upstream": fromInjector,
	"listen": fromInjector, "admin": fromInjector, "state-dir": fromInjector,
	// These would undo what the injector sets.
	"unsafe-listen": fromInjector, "reset-mark": fromInjector,
	// The sidecar writes this file.
	"audit-log": fromSetting,
	"user":      fromSecretValue, "futures-user": fromSecretValue,
	// Released charts take a path for these.
	"bundle-key": fromSettingOrFile, "bundle-token-file": fromSettingOrFile,
}

func TestTheFlagReferenceOfPodsIsTheHelp(t *testing.T) {
	var list strings.Builder
	list.WriteString("# Where a pod's sidecar may get each flag of \"sluice run\" from.\n")
	list.WriteString("# Written by: go test ./cmd/sluice -run Reference -update\n")
	newRunCommand().Flags().VisitAll(func(f *pflag.Flag) { fmt.Fprintf(&list, "%s: %s\n", f.Name, sourceInPods(t, f)) })
	for _, file := range flagLists {
		if *update {
			if err := os.WriteFile(file, []byte(list.String()), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		if written, err := os.ReadFile(file); err != nil || string(written) != list.String() {
			t.Errorf("%s is out of date (%v): run go test ./cmd/sluice -run Reference -update", file, err)
		}
	}
}

// sourceInPods goes by the word that a flag's help has in backquotes.
func sourceInPods(t *testing.T, f *pflag.Flag) string {
	argument, usage := pflag.UnquoteUsage(f)
	mentionsPath := slices.ContainsFunc([]string{"file", "folder", "path"}, func(word string) bool { return strings.Contains(f.Name+usage, word) })
	switch source, listed := exceptionalFlags[f.Name]; {
	case listed:
		return source
	case argument == "file" || argument == "files":
		return fromSecretFile
	case slices.Contains([]string{"password", "token", "secret", "key", "seed"}, argument):
		return fromSecretValue
	case mentionsPath && strings.HasPrefix(f.Value.Type(), "string"):
		t.Errorf("--%s seems to name a file: write `file` in its help, or list it in exceptionalFlags", f.Name)
	}
	return fromSetting
}
