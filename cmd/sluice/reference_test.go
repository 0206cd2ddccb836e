package main

import (
	"cmp"
	"flag"
	"fmt"
	"html"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

var update = flag.Bool("update", false, "rewrite docs/commands.md from the commands' help")

func TestTheCommandReferenceIsTheHelp(t *testing.T) {
	const file = "../../docs/commands.md"
	root := newRootCommand()
	page := reference(root)
	for _, cmd := range leafCommands(root) {
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			if !strings.Contains(page, "`--"+f.Name+" ") && !strings.Contains(page, "`--"+f.Name+"`") {
				t.Errorf("the reference leaves out --%s of %s", f.Name, cmd.CommandPath())
			}
		})
	}
	if *update {
		if err := os.WriteFile(file, []byte(page), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if written, err := os.ReadFile(file); err != nil || string(written) != page {
		t.Fatalf("%s is out of date (%v): run go test ./cmd/sluice -run Reference -update", file, err)
	}
}

// flagRow is one line of a list of flags. Commands share a flag when its rows are equal.
type flagRow struct{ name, form, meaning string }

// flagSet is a list of shared flags. It holds those that belong to exactly the same commands as member.
type flagSet struct{ title, member string }

var (
	flagSets = []flagSet{{"sidecar flags", "listen"}, {"login flags", "user"}, {"policy flags", "policy-deadline"}}
	// commonFlags holds the shared flags that are in no other set. A command names them one by one.
	commonFlags = flagSet{title: "common flags"}
)

// flagTakers holds the commands that take each flag.
type flagTakers map[flagRow][]*cobra.Command

// setOf returns the set that describes row, and false if only one command has it.
func (takers flagTakers) setOf(row flagRow) (flagSet, bool) {
	if len(takers[row]) == 1 {
		return flagSet{}, false
	}
	for _, set := range flagSets {
		for other, commands := range takers {
			if other.name == set.member && slices.Equal(commands, takers[row]) {
				return set, true
			}
		}
	}
	return commonFlags, true
}

func reference(root *cobra.Command) string {
	var page strings.Builder
	fmt.Fprintf(&page, "# Commands\n\n<!-- Written by: go test ./cmd/sluice -run Reference -update -->\n\n%s\n\n", markdown(root.Long))
	page.WriteString("Each command's `--help` has examples. `sluice completion` prints a shell's completion script.\n" +
		"[Kubernetes](kubernetes.md) covers `sluice-injector`.\n\n")
	takers, shared := flagTakers{}, map[flagSet][]flagRow{}
	for _, cmd := range leafCommands(root) {
		name := strings.TrimPrefix(cmd.CommandPath(), root.Name()+" ")
		fmt.Fprintf(&page, "- [`%s`](#%s): %s\n", name, anchor(cmd.CommandPath()), markdown(cmd.Short))
		for _, row := range flagRows(cmd) {
			takers[row] = append(takers[row], cmd)
		}
	}
	for _, cmd := range leafCommands(root) {
		describeCommand(&page, cmd, takers)
		for _, row := range flagRows(cmd) {
			if set, ok := takers.setOf(row); ok && !slices.Contains(shared[set], row) {
				shared[set] = append(shared[set], row)
			}
		}
	}
	for _, set := range append([]flagSet{commonFlags}, flagSets...) {
		if len(shared[set]) > 0 {
			fmt.Fprintf(&page, "\n## %s%s\n", strings.ToUpper(set.title[:1]), set.title[1:])
			writeFlags(&page, shared[set])
		}
	}
	return page.String()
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

func describeCommand(page *strings.Builder, cmd *cobra.Command, takers flagTakers) {
	fmt.Fprintf(page, "\n## %s\n", cmd.CommandPath())
	if usage := strings.TrimSuffix(cmd.UseLine(), " [flags]"); usage != cmd.CommandPath() {
		fmt.Fprintf(page, "\n`%s`\n", usage)
	}
	// Help indents a sample by two spaces, and Markdown by four.
	fmt.Fprintf(page, "\n%s\n", strings.ReplaceAll(markdown(cmp.Or(cmd.Long, cmd.Short+".")), "\n  ", "\n    "))
	var own []flagRow
	var common, sets []string
	for _, row := range flagRows(cmd) {
		set, isShared := takers.setOf(row)
		link := fmt.Sprintf("[%s](#%s)", set.title, anchor(set.title))
		switch {
		case !isShared:
			own = append(own, row)
		case set == commonFlags:
			common = append(common, fmt.Sprintf("[`--%s`](#%s)", row.name, anchor(set.title)))
		case !slices.Contains(sets, link):
			sets = append(sets, link)
		}
	}
	writeFlags(page, own)
	if links := slices.Concat(sets, common); len(links) > 0 {
		fmt.Fprintf(page, "\nAlso takes %s.\n", strings.Join(links, ", "))
	}
}

// flagRows gives each flag a row, but only one to all the futures store's copies of the login flags.
func flagRows(cmd *cobra.Command) (rows []flagRow) {
	var mirrored []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		original := cmd.Flags().Lookup(strings.TrimPrefix(f.Name, "futures-"))
		if original != nil && original != f && f.Usage == strings.Replace(original.Usage, "the bus", "the futures store", 1) {
			mirrored = append(mirrored, "`--"+f.Name+"`")
			return
		}
		argument, usage := pflag.UnquoteUsage(f)
		if f.Value.Type() == "bool" {
			argument = ""
		}
		meaning := markdown(usage)
		if !slices.Contains([]string{"", "false", "[]", "0"}, f.DefValue) {
			meaning += " (default: `" + f.DefValue + "`)"
		}
		form := strings.TrimSpace(f.Name + " " + argument)
		rows = append(rows, flagRow{f.Name, "`--" + form + "`", meaning})
	})
	if len(mirrored) > 0 {
		rows = append(rows, flagRow{form: strings.Join(mirrored, ", "), meaning: "as without `futures-`, but for the futures store"})
	}
	return rows
}

func writeFlags(page *strings.Builder, rows []flagRow) {
	if len(rows) > 0 {
		page.WriteString("\n")
	}
	for _, row := range rows {
		fmt.Fprintf(page, "- %s: %s\n", row.form, row.meaning)
	}
}

func anchor(heading string) string { return strings.ReplaceAll(heading, " ", "-") }

func markdown(text string) string {
	return strings.NewReplacer("&#39;", "'", "&#34;", `"`, "*", `\*`, "|", `\|`).Replace(html.EscapeString(text))
}
