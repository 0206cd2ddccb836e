// Package usage tidies what cobra prints for Sluice's commands.
package usage

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// Tidy changes the help and the flag errors of root and its commands.
func Tidy(root *cobra.Command) {
	const switchValues = "[=true|false]"
	cobra.AddTemplateFunc("plainSwitches", func(flags string) string {
		return strings.ReplaceAll(flags, switchValues, strings.Repeat(" ", len(switchValues)))
	})
	root.SetUsageTemplate(strings.ReplaceAll(root.UsageTemplate(), ".FlagUsages", ".FlagUsages | plainSwitches"))
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		// With too few or too many dashes, as in -password=secret, the error quotes the value.
		_, unknown := errors.AsType[*pflag.NotExistError](err)
		_, malformed := errors.AsType[*pflag.InvalidSyntaxError](err)
		if name, _, hasValue := strings.Cut(err.Error(), "="); hasValue && (unknown || malformed) {
			return errors.New(name)
		}
		return err
	})
}
