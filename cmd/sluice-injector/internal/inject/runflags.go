package inject

import (
	_ "embed"
	"maps"
	"regexp"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/suggest"
)

// flagSource is where a sidecar may get a flag of "sluice run" from.
type flagSource string

const (
	fromInjector      flagSource = "injector"
	fromSetting       flagSource = "setting"
	fromSecretValue   flagSource = "secret-value"
	fromSecretFile    flagSource = "secret-file"
	fromSettingOrFile flagSource = "setting-or-secret-file"
)

func (s flagSource) isSetting() bool    { return s == fromSetting || s == fromSettingOrFile }
func (s flagSource) isSecretFile() bool { return s == fromSecretFile || s == fromSettingOrFile }
func (s flagSource) isSecret() bool     { return s == fromSecretValue || s.isSecretFile() }

// runFlagList says, for each flag of "sluice run", where a sidecar may get it from. A test in cmd/sluice
// generates the file from the flags themselves, and fails if it is out of date.
//
//go:embed run-flags.yaml
var runFlagList []byte

var (
	runFlags = func() (sources map[string]flagSource) {
		if err := yaml.Unmarshal(runFlagList, &sources); err != nil {
			panic(err)
		}
		return sources
	}()
	flagName = regexp.MustCompile(`^[a-z][a-z0-9-]*$`)
)

// checkFlags refuses flags and Secret keys that would stop every new sidecar from starting, or would show a
// credential in its pod's spec.
func (s *Settings) checkFlags() (faults refusal) {
	for i, key := range s.SecretKeys {
		if !runFlags[key].isSecret() {
			faults.add("unknown key %q in secretKeys: %s", key, suggest.Hint(key, flagsThat(flagSource.isSecret)))
		} else if slices.Contains(s.SecretKeys[:i], key) {
			faults.add("secretKeys has %q twice: remove one", key)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.Flags)) {
		switch source, known := runFlags[name]; {
		case !flagName.MatchString(name):
			faults.add("%q in flags is not a flag's name: write it without the leading dashes", name)
		case !known:
			faults.add("unknown flag %q in flags: %s", name, suggest.Hint(name, flagsThat(flagSource.isSetting)))
		case source == fromInjector:
			faults.add("the injector decides %q: remove it from flags", name)
		case !source.isSetting():
			faults.add("flags would show %q in every pod: list it in secretKeys", name)
		case slices.Contains(s.SecretKeys, name):
			faults.add("%q is in both flags and secretKeys: remove one", name)
		}
	}
	return faults
}

func flagsThat(fit func(flagSource) bool) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(runFlags)), func(name string) bool { return !fit(runFlags[name]) })
}
