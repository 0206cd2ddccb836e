package main

import (
	"flag"
	"fmt"
	"html"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

var update = flag.Bool("update", false, "rewrite docs/commands.md from the commands' help")

func TestTheCommandReferenceIsTheHelp(t *testing.T) {
	const file = "../../docs/commands.md"
	var page strings.Builder
	root := newRootCommand()
	fmt.Fprintf(&page, "# Commands\n\n<!-- Written by: go test ./cmd/sluice -run Reference -update -->\n\n%s\n\n| Command | Does |\n|---|---|\n", markdown(root.Long))
	for _, cmd := range leafCommands(root) {
		fmt.Fprintf(&page, "| [`%s`](#%s) | %s |\n", cmd.CommandPath(), strings.ReplaceAll(cmd.CommandPath(), " ", "-"), markdown(cmd.Short))
	}
	page.WriteString("\n`sluice completion` prints a shell's completion script. [Kubernetes](kubernetes.md) covers `sluice-injector`.\n")
	for _, cmd := range leafCommands(root) {
		describeCommand(&page, cmd)
	}
	if *update {
		if err := os.WriteFile(file, []byte(page.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if written, err := os.ReadFile(file); err != nil || string(written) != page.String() {
		t.Fatalf("%s is out of date (%v): run go test ./cmd/sluice -run Reference -update", file, err)
	}
}

func leafCommands(parent *cobra.Command) (leaves []*cobra.Command) {
	for _, cmd := range parent.Commands() {
		if cmd.HasSubCommands() {
			leaves = append(leaves, leafCommands(cmd)...)
		} else {
			leaves = append(leaves, cmd)
		}
	}
	return leaves
}

func describeCommand(page *strings.Builder, cmd *cobra.Command) {
	fmt.Fprintf(page, "\n## %s\n\n`%s`\n", cmd.CommandPath(), cmd.UseLine())
	if cmd.Long != "" {
		fmt.Fprintf(page, "\n%s\n", markdown(cmd.Long))
	}
	if cmd.Example != "" {
		fmt.Fprintf(page, "\n```sh%s\n```\n", strings.ReplaceAll("\n"+cmd.Example, "\n  ", "\n"))
	}
	if cmd.HasFlags() {
		page.WriteString("\n| Flag | Default | Meaning |\n|---|---|---|\n")
	}
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		argument, usage := pflag.UnquoteUsage(f)
		preset := ""
		if !strings.Contains(" false [] 0 ", " "+f.DefValue+" ") && f.DefValue != "" {
			preset = "`" + f.DefValue + "`"
		}
		if f.Value.Type() == "bool" {
			argument = ""
		}
		form := strings.ReplaceAll(strings.TrimSpace(f.Name+" "+argument), "|", `\|`)
		fmt.Fprintf(page, "| `--%s` | %s | %s |\n", form, preset, markdown(usage))
	})
}

func markdown(text string) string {
	return strings.NewReplacer("&#39;", "'", "&#34;", `"`, "*", `\*`, "|", `\|`).Replace(html.EscapeString(text))
}
