// Package profile holds the built-in profiles: YAML files that say what a framework
// needs released. Package config reads them, as it does a user's own.
package profile

import (
	"embed"
	"fmt"
	"strings"

	"github.com/sluice/sluice/internal/suggest"
)

//go:embed builtin/*.yaml
var builtin embed.FS

// Names returns the names of the built-in profiles, sorted.
func Names() (names []string) {
	files, _ := builtin.ReadDir("builtin") // it is embedded
	for _, file := range files {
		names = append(names, strings.TrimSuffix(file.Name(), ".yaml"))
	}
	return names
}

// Text returns the file of a built-in profile.
func Text(name string) ([]byte, error) {
	text, err := builtin.ReadFile("builtin/" + name + ".yaml")
	if err != nil {
		return nil, fmt.Errorf("unknown profile %q: %s", name, suggest.Hint(name, Names()))
	}
	return text, nil
}

// IsPath reports whether an item of a service's profiles names a file, and not a built-in profile.
func IsPath(item string) bool { return strings.ContainsAny(item, `./\`) }
