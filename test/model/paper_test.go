package model

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const root = "../.."

// paperRules are the rules of the paper's two semantics figures.
var paperRules = []string{
	"new", "assign", "if-low", "if-high", "endif", "start", "call", "call'", "return",
	"w-invc", "fut-get'", "invc-w'", "invc-q", "w-fut", "w-get", "fut-get",
}

func readText(t *testing.T, file string) string {
	t.Helper()
	content, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestThePaperPageGivesEachRuleATestOfItsName(t *testing.T) {
	page := readText(t, filepath.Join(root, "docs", "contributing", "paper.md"))
	for _, rule := range paperRules {
		name := "TestRule"
		for word := range strings.SplitSeq(strings.Replace(rule, "'", "-prime", 1), "-") {
			name += strings.ToUpper(word[:1]) + word[1:]
		}
		if !regexp.MustCompile(`(?m)^\| ` + rule + ` \|.*\.go.*\.` + name + "` \\|$").MatchString(page) {
			t.Errorf("no row maps %s to its code and to %s", rule, name)
		}
	}
}

func TestThePaperPageNamesOnlyWhatExists(t *testing.T) {
	page := readText(t, filepath.Join(root, "docs", "contributing", "paper.md"))
	for _, file := range regexp.MustCompile("`([\\w/]+\\.(?:go|rego))`").FindAllStringSubmatch(page, -1) {
		if _, err := os.Stat(filepath.Join(root, file[1])); err != nil {
			t.Error(err)
		}
	}
	for _, test := range regexp.MustCompile(`([\w/]*)\.?(Test[A-Z]\w+)`).FindAllStringSubmatch(page, -1) {
		folder, name := test[1], test[2]
		files, err := filepath.Glob(filepath.Join(root, folder, "*_test.go"))
		declares := func(file string) bool { return strings.Contains(readText(t, file), "\nfunc "+name+"(") }
		if err != nil || !slices.ContainsFunc(files, declares) {
			t.Errorf("package %q has no %s", folder, name)
		}
	}
}
