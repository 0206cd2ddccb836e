// Package docs_test checks that the manual's links lead somewhere, and that its examples are true.
package docs_test

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	codeBlock   = regexp.MustCompile("(?s)```.*?```|`[^`\n]*`")
	link        = regexp.MustCompile(`\]\(([^):]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.+)$`)
	notInAnchor = regexp.MustCompile(`[^\w -]`)
)

func anchors(page []byte) (all []string) {
	for _, found := range heading.FindAllSubmatch(page, -1) {
		all = append(all, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(string(found[1])), ""), " ", "-"))
	}
	return all
}

func TestLinksLeadSomewhereAndTheReadmeToEveryPage(t *testing.T) {
	tree, fromReadme := os.DirFS("../.."), map[string]bool{}
	pages := []string{"README.md", "CONTRIBUTING.md"}
	for _, pattern := range []string{"docs/*.md", "docs/contributing/*.md", "examples/*/*.md", "charts/*/*.md"} {
		found, _ := fs.Glob(tree, pattern) // the patterns are valid
		pages = append(pages, found...)
	}
	for _, page := range pages {
		text, err := fs.ReadFile(tree, page)
		if err != nil {
			t.Fatal(err)
		}
		if path.Dir(page) == "docs" && !fromReadme[page] {
			t.Errorf("the README does not link to %s", page)
		}
		for _, found := range link.FindAllStringSubmatch(codeBlock.ReplaceAllString(string(text), ""), -1) {
			file, anchor, _ := strings.Cut(found[1], "#")
			target := page
			if file != "" {
				target = path.Join(path.Dir(page), file)
			}
			fromReadme[target] = fromReadme[target] || page == "README.md"
			content, _ := fs.ReadFile(tree, target) // a folder has no anchors
			if _, err := fs.Stat(tree, target); err != nil || anchor != "" && !slices.Contains(anchors(content), anchor) {
				t.Errorf("%s links to %s, which does not exist", page, found[1])
			}
		}
	}
}
