package policy

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
)

type fileKind int

const (
	regoFile fileKind = iota
	testFile
	dataFile
	bundleFile
)

// sourceFile is one file of a policy.
type sourceFile struct {
	kind fileKind
	// name is the path or redacted URL, for messages.
	name string
	// within is the slash-separated path below the folder that sluice.yaml lists.
	within  string
	content []byte
}

// snapshot is the bytes that one revision is built from.
type snapshot struct {
	system     *config.System
	configText []byte
	files      []sourceFile
	bundleKey  []byte
	downloads  map[string]download
	warnings   []string
}

func readSystem(ctx context.Context, configFile string, opts Options) (*snapshot, error) {
	system, text, err := readConfig(configFile)
	if err != nil {
		return nil, err
	}
	return readSources(ctx, system, text, opts, nil)
}

func readConfig(file string) (*config.System, []byte, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		if _, worded := config.Load(file); worded != nil {
			return nil, nil, worded
		}
		return nil, nil, fault(file, err)
	}
	system, err := config.Parse(file, text)
	return system, text, err
}

// readSources reads all that system.Policy lists. It fetches only the URLs that have lacks.
func readSources(ctx context.Context, system *config.System, configText []byte, opts Options, have map[string]download) (*snapshot, error) {
	sources := &snapshot{system: system, configText: configText, downloads: map[string]download{}}
	if opts.BundleKeyFile != "" {
		var err error
		if sources.bundleKey, err = os.ReadFile(opts.BundleKeyFile); err != nil {
			return nil, fault(opts.BundleKeyFile, fmt.Errorf("cannot read the bundle key: %w", err))
		}
	}
	if err := sources.addLocal(system.Policy); err != nil {
		return nil, err
	}
	for _, address := range system.Policy {
		if _, listed := sources.downloads[address]; listed || !isURL(address) {
			continue
		}
		bundle := have[address]
		if bundle.body == nil {
			var err error
			if bundle, err = fetch(ctx, address, download{}, opts); err != nil {
				return nil, err
			}
		}
		sources.downloads[address] = bundle
		sources.files = append(sources.files, sourceFile{kind: bundleFile, name: redact(address), content: bundle.body})
		if opts.BundleKeyFile == "" && isCleartext(address) {
			sources.warnings = append(sources.warnings, redact(address)+": whoever is on the network path can change this policy: use https, or sign the bundle and set --bundle-key")
		}
	}
	return sources, nil
}

func (s *snapshot) addLocal(roots []string) error {
	files, err := listFiles(roots)
	if err != nil {
		return err
	}
	for _, file := range files {
		if file.content, err = os.ReadFile(file.name); err != nil {
			return fault(file.name, err)
		}
		s.files = append(s.files, file)
	}
	return nil
}

// revision leaves tests out: they cannot change a verdict.
func (s *snapshot) revision() string {
	hash := sha256.New()
	add := func(name string, content []byte) {
		fmt.Fprintf(hash, "%q %d\n", name, len(content))
		hash.Write(content)
	}
	add("", s.configText)
	for _, file := range s.files {
		switch file.kind {
		case testFile:
		case bundleFile:
			add("key", s.bundleKey)
			fallthrough
		default:
			add(file.within, file.content)
		}
	}
	return hex.EncodeToString(hash.Sum(nil)[:6])
}

// listFiles finds the policy files among and below roots, each once, without their content.
func listFiles(roots []string) ([]sourceFile, error) {
	finder := finder{seen: map[string]bool{}}
	for _, root := range roots {
		if isURL(root) {
			continue
		}
		info, err := os.Stat(root)
		switch kind, known := kindOf(root, true); {
		case errors.Is(err, fs.ErrNotExist):
			err = errors.New("no such file or folder: create it, or correct the list of policy sources")
		case err != nil:
		case info.IsDir():
			err = finder.folder(root, "")
		case !known || !info.Mode().IsRegular():
			err = errors.New("not a policy source: list a .rego, .json, .yaml or .tar.gz file, a folder or a URL")
		default:
			err = finder.file(sourceFile{kind: kind, name: root, within: filepath.Base(root)})
		}
		if err != nil {
			return nil, fault(root, err)
		}
	}
	return finder.files, nil
}

// kindOf sorts a file by its name. Within a folder, only data.json and
// data.yaml are data, as in an OPA bundle.
func kindOf(name string, listed bool) (kind fileKind, known bool) {
	base, extension := filepath.Base(name), filepath.Ext(name)
	switch {
	case strings.HasSuffix(base, "_test.rego"):
		return testFile, true
	case extension == ".rego":
		return regoFile, true
	case strings.HasSuffix(base, ".tar.gz"), extension == ".tgz":
		return bundleFile, true
	}
	return dataFile, slices.Contains([]string{".json", ".yaml", ".yml"}, extension) && (listed || base == "data"+extension)
}

type finder struct {
	files []sourceFile
	// seen holds paths with their links resolved, which also ends cycles.
	seen map[string]bool
}

func (f *finder) isNew(name string) (bool, error) {
	resolved, err := filepath.EvalSymlinks(name)
	if err != nil {
		return false, err
	}
	if resolved, err = filepath.Abs(resolved); err != nil || f.seen[resolved] {
		return false, err
	}
	f.seen[resolved] = true
	return true, nil
}

func (f *finder) file(file sourceFile) error {
	isNew, err := f.isNew(file.name)
	if isNew {
		f.files = append(f.files, file)
	}
	return err
}

// folder follows links and skips hidden names, so a mounted ConfigMap, which
// keeps each file under "..data" and under a dated folder too, loads once.
func (f *finder) folder(name, within string) error {
	if isNew, err := f.isNew(name); !isNew {
		return err
	}
	entries, err := os.ReadDir(name)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), ".") {
			continue
		}
		child := sourceFile{name: filepath.Join(name, entry.Name()), within: path.Join(within, entry.Name())}
		kind, known := kindOf(child.name, false)
		child.kind = kind
		// A broken link is an error whatever its name: it may stand for a folder of rules.
		info, err := os.Stat(child.name)
		switch {
		case err != nil:
		case info.IsDir():
			err = f.folder(child.name, child.within)
		case known && info.Mode().IsRegular():
			err = f.file(child)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func fault(file string, cause error) config.Faults {
	return config.Faults{{File: file, Cause: cause.Error()}}
}
