// Package cli holds what the command lines of sluice and sluice-injector have in common.
package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"
)

// ApplyEnvironment gives each flag that the command line left out the value of its
// environment variable, under the first prefix that has one.
// With the prefix SLUICE_, --state-dir is SLUICE_STATE_DIR.
func ApplyEnvironment(flags *pflag.FlagSet, prefixes ...string) error {
	var faults []error
	flags.VisitAll(func(flag *pflag.Flag) {
		// SLUICE_VERSION is apt to be set for other reasons, such as to pick an image.
		if flag.Changed || flag.Name == "help" || flag.Name == "version" {
			return
		}
		for _, prefix := range prefixes {
			name := prefix + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
			if value := os.Getenv(name); value != "" {
				if err := flags.Set(flag.Name, value); err != nil {
					faults = append(faults, fmt.Errorf("%s: %w", name, err))
				}
				return
			}
		}
	})
	return errors.Join(faults...)
}
