package cli

import (
	"strings"

	"github.com/spf13/cobra"
)

// PlainSwitches has the help of root and its commands show "--help", where pflag writes "--help[=true|false]".
func PlainSwitches(root *cobra.Command) {
	const values = "[=true|false]"
	cobra.AddTemplateFunc("plainSwitches", strings.NewReplacer(values, strings.Repeat(" ", len(values))).Replace)
	root.SetUsageTemplate(strings.ReplaceAll(root.UsageTemplate(), ".FlagUsages", ".FlagUsages | plainSwitches"))
}
