package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
)

var (
	commands    = []string{"./cmd/sluice", "./cmd/sluice-injector"}
	licenceFile = regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice)([.-].*)?$`)
)

// target is what was built for one platform.
type target struct {
	os, arch string
	binaries []file
	// documents are the README and the licences.
	documents []file
}

func (r *release) build(platform string) (*target, error) {
	t := &target{}
	t.os, t.arch, _ = strings.Cut(platform, "/")
	dir, err := r.compile(t.os, t.arch)
	if err != nil {
		return nil, err
	}
	if t.binaries, err = readFiles(dir, 0o755, func(string) bool { return true }); err != nil {
		return nil, err
	}
	isDocument := func(name string) bool { return name == "README.md" || licenceFile.MatchString(name) }
	if t.documents, err = readFiles(r.root, 0o644, isDocument); err != nil {
		return nil, err
	}
	notices, err := r.notices(t)
	t.documents = append(t.documents, file{name: "THIRD-PARTY.txt", mode: 0o644, content: notices})
	return t, err
}

// compile builds static binaries and returns their folder.
func (r *release) compile(goos, goarch string) (string, error) {
	dir := filepath.Join(r.scratch, goos+"-"+goarch) + string(filepath.Separator)
	flags := []string{"build", "-trimpath", "-buildvcs=false", "-gcflags=all=-dwarf=false", "-ldflags=-s -w -X main.version=" + r.version, "-o", dir}
	_, err := r.goCommand(goos, goarch, slices.Concat(flags, commands)...)
	return dir, err
}

func (r *release) goCommand(goos, goarch string, arguments ...string) ([]byte, error) {
	cmd := exec.Command("go", arguments...)
	cmd.Dir, cmd.Stderr = r.root, os.Stderr
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+goos, "GOARCH="+goarch, "GOAMD64=v1", "GOARM64=v8.0")
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("go %s for %s/%s: %w", arguments[0], goos, goarch, err)
	}
	return output, nil
}

// completions builds a binary for this machine, and runs it to get the shell completion scripts.
func (r *release) completions() ([]file, error) {
	dir, err := r.compile(runtime.GOOS, runtime.GOARCH)
	if err != nil {
		return nil, err
	}
	var files []file
	for _, shell := range [][2]string{{"bash", "sluice.bash"}, {"fish", "sluice.fish"}, {"powershell", "sluice.ps1"}, {"zsh", "_sluice"}} {
		script, err := exec.Command(filepath.Join(dir, "sluice"), "completion", shell[0]).Output()
		if err != nil {
			return nil, fmt.Errorf("sluice completion %s: %w", shell[0], err)
		}
		files = append(files, file{name: "completions/" + shell[1], mode: 0o644, content: script})
	}
	return files, nil
}

// notices gathers the licence texts of the modules that are linked in, which most licences ask for.
func (r *release) notices(t *target) ([]byte, error) {
	const format = `{{with .Module}}{{if not .Main}}{{.Path}}@{{.Version}} {{.Dir}}{{end}}{{end}}`
	listed, err := r.goCommand(t.os, t.arch, slices.Concat([]string{"list", "-deps", "-f", format}, commands)...)
	if err != nil {
		return nil, err
	}
	goroot, err := r.goCommand(t.os, t.arch, "env", "GOROOT")
	if err != nil {
		return nil, err
	}
	var text []byte
	for _, line := range slices.Compact(slices.Sorted(strings.Lines(string(listed) + "Go " + string(goroot)))) {
		module, dir, _ := strings.Cut(strings.TrimSpace(line), " ")
		licences, err := readFiles(dir, 0, licenceFile.MatchString)
		if err != nil {
			return nil, err
		}
		if len(licences) == 0 {
			fmt.Fprintf(os.Stderr, "warning: %s has no licence file in %s\n", module, dir)
		}
		for _, licence := range licences {
			text = fmt.Appendf(text, "==== %s: %s\n\n%s\n", module, licence.name, licence.content)
		}
	}
	return text, nil
}

func readFiles(dir string, mode os.FileMode, wanted func(name string) bool) ([]file, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var files []file
	for _, entry := range entries {
		if entry.IsDir() || !wanted(entry.Name()) {
			continue
		}
		content, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		if err != nil {
			return nil, err
		}
		files = append(files, file{name: entry.Name(), mode: mode, content: content})
	}
	return files, nil
}
