package source

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/bundle"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy/internal/syntax"
)

var dataExtensions = []string{".json", ".yaml", ".yml"}

// kindOf sorts a file by its name. Unless sluice.yaml lists the file itself, only
// data.json and data.yaml are data, as in an OPA bundle.
func kindOf(name string, listed bool) fileKind {
	base, extension := filepath.Base(name), filepath.Ext(name)
	switch {
	case strings.HasSuffix(base, "_test.rego"):
		return testFile
	case extension == ".rego":
		return regoFile
	case strings.HasSuffix(base, ".tar.gz"), extension == ".tgz", extension == ".tar" && listed:
		return bundleFile
	case slices.Contains(dataExtensions, extension) && (listed || base == "data"+extension):
		return dataFile
	}
	return otherFile
}

// finder lists the files among and below some paths, each once, without their content.
type finder struct {
	// files are to be loaded. In each folder the manifest comes first.
	files, skipped []File
	warnings       config.Faults
	// seen holds paths with their links resolved, which also ends cycles.
	seen map[string]bool
	// met counts the files to load, including those that were reached before by another path.
	met int
}

func findFiles(roots []string) (*finder, error) {
	f := &finder{seen: map[string]bool{}}
	for _, root := range roots {
		if isURL(root) {
			continue
		}
		before := f.met
		info, err := os.Stat(root)
		switch kind := kindOf(root, true); {
		case errors.Is(err, fs.ErrNotExist):
			err = errors.New("no such file or folder: create it, or correct the list of policy sources")
		case err != nil:
		case info.IsDir():
			err = f.folder(root, "")
		case kind == otherFile || !info.Mode().IsRegular():
			err = errors.New("not a policy source: list a .rego, .json, .yaml or .tar.gz file, a folder or a URL")
		default:
			err = f.file(File{kind: kind, Name: root, within: filepath.Base(root)})
		}
		if err != nil {
			return f, syntax.Fault(root, err)
		}
		if f.met == before && len(roots) > 1 {
			f.warn(root, "this folder holds no rules, data or bundle: fill it, or take it off the list of policy sources")
		}
	}
	return f, nil
}

func (f *finder) warn(file, cause string) {
	f.warnings = append(f.warnings, config.Fault{File: file, Cause: cause})
}

// identity is the same for two paths that load the same thing. Where data goes
// depends on its folder, so a link to a data file is a file of its own.
func identity(file File) (string, error) {
	name, base := file.Name, ""
	if slices.Contains(dataExtensions, filepath.Ext(name)) || file.kind == manifestFile {
		name, base = filepath.Dir(name), filepath.Base(name)
	}
	resolved, err := filepath.EvalSymlinks(name)
	if err != nil {
		return "", err
	}
	return filepath.Abs(filepath.Join(resolved, base))
}

func (f *finder) isNew(file File) (bool, error) {
	key, err := identity(file)
	if err != nil || f.seen[key] {
		f.met++
		return false, err
	}
	f.seen[key] = true
	return true, nil
}

func (f *finder) file(file File) error {
	isNew, err := f.isNew(file)
	if isNew {
		f.files, f.met = append(f.files, file), f.met+1
	}
	if len(f.files) > maxFiles {
		return fmt.Errorf("the policy has more than %d files: list only what the rules need", maxFiles)
	}
	return err
}

// others returns the skipped files that are neither loaded by another path nor Sluice's own.
func (f *finder) others(configFile string) []File {
	own, ownErr := identity(File{Name: configFile})
	return slices.DeleteFunc(f.skipped, func(file File) bool {
		key, err := identity(file)
		return err == nil && (f.seen[key] || ownErr == nil && key == own) || filepath.Base(file.Name) == "sluice.schema.json"
	})
}

// folder follows links and skips hidden names, so a mounted ConfigMap, which
// keeps each file under "..data" and under a dated folder too, loads once.
func (f *finder) folder(name, within string) error {
	if isNew, err := f.isNew(File{Name: name}); !isNew {
		return err
	}
	entries, err := os.ReadDir(name)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(entries, func(entry fs.DirEntry) bool { return entry.Name() == bundle.ManifestExt }) {
		manifest := File{kind: manifestFile, Name: filepath.Join(name, bundle.ManifestExt), within: path.Join(within, bundle.ManifestExt)}
		if err := f.file(manifest); err != nil {
			return err
		}
	}
	for _, entry := range entries {
		child := File{kind: kindOf(entry.Name(), false), Name: filepath.Join(name, entry.Name()), within: path.Join(within, entry.Name())}
		if strings.HasPrefix(entry.Name(), ".") {
			f.hidden(child, entry)
			continue
		}
		// A broken link is an error whatever its name: it may stand for a folder of rules.
		info, err := os.Stat(child.Name)
		switch {
		case err != nil:
		case info.IsDir():
			err = f.folder(child.Name, child.within)
		case child.kind != otherFile && !info.Mode().IsRegular():
			err = fmt.Errorf("%s is not a plain file", child.Name)
		case child.kind != otherFile:
			err = f.file(child)
		case info.Mode().IsRegular():
			f.skipped = append(f.skipped, child)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// hidden warns of a hidden file or folder that looks as if it holds rules, unless some tool is known to leave
// it there.
func (f *finder) hidden(file File, entry fs.DirEntry) {
	switch name := entry.Name(); {
	case strings.HasPrefix(name, ".."), strings.HasPrefix(name, "._"), strings.HasPrefix(name, ".#"), name == ".regal":
	case bundle.IsSignaturesFile(name):
		f.warn(file.Name, "a folder's signature is not checked: pack the folder as a .tar.gz, and list that")
	case file.kind == regoFile || file.kind == bundleFile:
		f.warn(file.Name, "hidden files are not loaded: take the dot off its name, or remove it")
	case entry.IsDir():
		inside, _ := os.ReadDir(file.Name) // one that cannot be read belongs to somebody else
		if slices.ContainsFunc(inside, func(entry fs.DirEntry) bool { return IsRulesFile(entry.Name()) }) {
			f.warn(file.Name, "hidden folders are not loaded: take the dot off its name, or move its rules away")
		}
	}
}

// IsRulesFile reports whether a file's name is that of Rego that a sidecar loads.
func IsRulesFile(name string) bool { return kindOf(name, false) == regoFile }
