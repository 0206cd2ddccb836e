package docs_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/testbed/testproc"
)

// The manual's examples are its fenced blocks:
//
//   - A "yaml" block is a sluice.yaml. It must load, and it starts a new example in a fresh
//     copy of testdata, which has the .proto files that pages mention.
//   - A block with a file name after its language, as in "rego policy/rules.rego", is written
//     to that file.
//   - A "console" block is run by bash in the example's folder. A line that starts with "$ "
//     is a command, and the other lines are what it must print. "…" stands for any text.
//   - A "console" block whose one command ends in " &" keeps running until the example ends.
//
// Other blocks, such as "sh", are not run.

const script = ".ci/interop"

var (
	fencedBlock = regexp.MustCompile("(?ms)^( *)```(\\w+)(?: (\\S+))?\n(.*?)^ *```$")
	command     = regexp.MustCompile(`(?m)^\$ ((?:.*\\\n)*.*)\n`)
	lineEnd     = regexp.MustCompile(`(?m) +$`)
	serviceURL  = regexp.MustCompile(`(?m) nats://(127\.0\.0\.1:\d+)$`)
)

func TestMain(m *testing.M) { testproc.Main(m) }

// block is a fenced block of a page, which starts at a line.
type block struct {
	language, file, text string
	line                 int
}

// examples divides a page's blocks at each sluice.yaml.
func examples(page string) (all [][]block) {
	for _, at := range fencedBlock.FindAllStringSubmatchIndex(page, -1) {
		parts := fencedBlock.FindStringSubmatch(page[at[0]:at[1]])
		text := strings.ReplaceAll("\n"+parts[4], "\n"+parts[1], "\n")[1:]
		b := block{parts[2], parts[3], text, 1 + strings.Count(page[:at[0]], "\n")}
		if b.language == "yaml" && b.file == "" {
			b.file = "sluice.yaml"
		}
		if b.file == "" && b.language != "console" {
			continue
		}
		if b.file == "sluice.yaml" || all == nil {
			all = append(all, nil)
		}
		all[len(all)-1] = append(all[len(all)-1], b)
	}
	return all
}

// shown returns a regular expression for output as a page shows it. A line that is only "…"
// stands for any lines, and a "…" within a line for any part of that line.
func shown(output string) string {
	pattern := strings.ReplaceAll("\n"+regexp.QuoteMeta(output), "\n…\n", "\n"+`(?:(?:[^$\n].*)?\n)*`)[1:]
	return `\A` + strings.ReplaceAll(pattern, "…", `.*`)
}

func TestExamplesLoadAndPrintWhatTheManualShows(t *testing.T) {
	tree := os.DirFS("../..")
	pages, _ := fs.Glob(tree, "docs/*.md") // the pattern is valid
	for _, page := range append(pages, "README.md") {
		text := strings.ReplaceAll(testproc.ReadFile(t, "../../"+page), "\r\n", "\n")
		for _, blocks := range examples(text) {
			t.Run(fmt.Sprintf("%s:%d", filepath.Base(page), blocks[0].line), func(t *testing.T) {
				t.Parallel()
				e := example{Folder: testproc.NewFolder(t), t: t, addresses: strings.NewReplacer()}
				must(t, os.CopyFS(e.Path, os.DirFS("testdata")))
				for _, b := range blocks {
					if b.file != "" {
						e.write(b)
					} else {
						e.run(b)
					}
				}
			})
		}
	}
}

func TestOnlyAnEllipsisStandsForOtherOutput(t *testing.T) {
	const output = "$ a\none\ntwo (2)\n$ b\nthree\n"
	for page, fits := range map[string]bool{
		output:                           true,
		"$ a\n…\ntwo …\n$ b\nthree\n…\n": true,
		"$ a\none\n$ b\nthree\n":         false,
		"$ a\no…\n$ b\nthree\n":          false,
		"$ a\n…\nthree\n":                false,
		"$ a\n…\n$ b\n":                  false,
	} {
		if regexp.MustCompile(shown(page)+`\z`).MatchString(output) != fits {
			t.Errorf("%q: want a match to be %v", page, fits)
		}
	}
}

// example is the folder in which one sluice.yaml's blocks run.
type example struct {
	testproc.Folder
	t *testing.T
	// addresses turns the page's addresses of services into those that "sluice up" chose.
	addresses *strings.Replacer
}

func (e *example) write(b block) {
	must(e.t, os.MkdirAll(filepath.Join(e.Path, filepath.Dir(b.file)), 0o700))
	path := e.Write(b.file, b.text)
	if b.file == "sluice.yaml" {
		_, err := config.Load(path)
		must(e.t, err)
	} else if b.language == "yaml" {
		must(e.t, yaml.Unmarshal([]byte(b.text), &yaml.Node{}))
	}
}

// run runs the commands of a console block, each after printing it, so that the output is the
// block itself.
func (e *example) run(b block) {
	text, lines := e.addresses.Replace(b.text), "exec 2>&1\n"
	commands := command.FindAllStringSubmatch(text, -1)
	if len(commands) == 0 {
		e.t.Fatalf("line %d: a console block has no command", b.line)
	}
	if line, stays := strings.CutSuffix(commands[0][1], " &"); stays {
		e.start(line, strings.TrimPrefix(text, commands[0][0]))
		return
	}
	for _, found := range commands {
		lines += "printf %s '" + strings.ReplaceAll(found[0], "'", `'\''`) + "'\n" + found[1] + "\n"
	}
	got := lineEnd.ReplaceAllString(e.shell(lines+"exit 0").Exits(0).Stdout(), "")
	if !regexp.MustCompile(shown(text) + `\n*\z`).MatchString(got + "\n") { // the last line may lack its end
		e.t.Fatalf("line %d shows:\n%s\nbut the commands print:\n%s", b.line, text, got)
	}
}

// start starts a command and waits for its output. Pages give "sluice up" ports from 4300,
// but a test takes free ones.
func (e *example) start(line, output string) {
	const firstPort = 4300
	line, isUp := strings.CutSuffix(line, fmt.Sprintf(" --port %d", firstPort))
	if isUp {
		output = serviceURL.ReplaceAllString(output, " nats://…")
	}
	process := e.shell("exec 2>&1\nexec " + line)
	process.Await(shown(output))
	if isUp {
		process.Await("Ctrl-C")
		var pairs []string
		for i, found := range serviceURL.FindAllStringSubmatch(process.Stdout(), -1) {
			pairs = append(pairs, fmt.Sprintf("127.0.0.1:%d", firstPort+i), found[1])
		}
		e.addresses = strings.NewReplacer(pairs...)
	}
}

// shell starts bash, with sluice on its path. It leaves the example out if a tool is missing.
func (e *example) shell(lines string) *testproc.Process {
	path := []string{filepath.Dir(testproc.Sluice(e.t)), os.Getenv("PATH")}
	if strings.Contains(lines, "nats -s ") {
		cli := os.Getenv("SLUICE_TEST_NATS_CLI")
		if cli == "" {
			testproc.LeaveOut(e.t, "the nats CLI", script)
		}
		path = append([]string{filepath.Dir(cli)}, path...)
	}
	if strings.Contains(lines, "jq ") {
		testproc.Need(e.t, "jq", script)
	}
	return e.With("PATH="+strings.Join(path, string(os.PathListSeparator)), "HOME="+e.Path, "XDG_CONFIG_HOME="+e.Path,
		"XDG_DATA_HOME="+e.Path, "XDG_STATE_HOME="+e.Path).Start(testproc.Need(e.t, "bash", script), "-c", lines)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
