// Package source loads a policy's files, bundles and URLs, and watches them for changes. Read
// gives their bytes, and Parse the rules and data in those.
package source

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/textfile"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// The size limits. Each is far above real use, and keeps a wrong file from
// taking a sidecar's memory.
const (
	maxRegoSize   = 4 << 20
	maxBundleSize = 32 << 20 // packed and unpacked; also that of a data file
	maxPolicySize = 64 << 20 // of all sources together
	maxSecretSize = 1 << 20  // keys, tokens, headers and certificates
	maxFiles      = 20_000
)

type fileKind int

const (
	// otherFile is a file in a folder or bundle that is not loaded, because of its name.
	otherFile fileKind = iota
	regoFile
	testFile
	dataFile
	manifestFile
	bundleFile
)

func (k fileKind) sizeLimit() int {
	if k == dataFile || k == bundleFile {
		return maxBundleSize
	}
	return maxRegoSize
}

// File is one file of a policy.
type File struct {
	kind fileKind
	// Name is the path or redacted URL, for messages. No two files share one.
	Name string
	// within is the slash-separated path below the listed folder, or in the bundle.
	within  string
	content []byte
}

// Folders returns where in data the file's content goes.
func (f File) Folders() []string {
	parts := strings.Split(f.within, "/")
	return parts[:len(parts)-1]
}

// DefaultBundlePoll applies when Options.BundlePoll is zero.
const DefaultBundlePoll = time.Second

// Options has the fields of the policy package's Options, which documents them.
type Options struct {
	Deadline                                        time.Duration
	BundleKeyFile, BundleAlgorithm, BundleScope     string
	BundleTokenFile, BundleHeadersFile              string
	BundleCAFile, BundleCertFile, BundleCertKeyFile string
	BundlePoll                                      time.Duration
}

// Origin is where a policy came from, and all that [Watch] needs to follow it.
type Origin struct {
	System  *config.System
	Options Options
	// downloads are the bundles that were fetched from URLs.
	downloads map[string]download
}

// Snapshot is the bytes that one revision is built from.
type Snapshot struct {
	Origin
	configText []byte
	files      []File
	bundleKey  []byte
	warnings   config.Faults
}

// Read reads a sluice.yaml and the policy that it names.
func Read(ctx context.Context, configFile string, opts Options) (*Snapshot, error) {
	system, text, err := readConfig(configFile)
	if err != nil {
		return nil, err
	}
	return readSources(ctx, system, text, opts, nil)
}

// ReadFor is [Read] for a system that has been read already.
func ReadFor(ctx context.Context, system *config.System, opts Options) (*Snapshot, error) {
	return readSources(ctx, system, []byte(builtin.SystemDocument(system).String()), opts, nil)
}

func readConfig(file string) (*config.System, []byte, error) {
	text, err := config.ReadFile(file)
	if err != nil {
		return nil, nil, err
	}
	system, err := config.Parse(file, text)
	return system, text, err
}

// readSources reads all that system.Policy lists. It fetches only the URLs that are not in have.
func readSources(ctx context.Context, system *config.System, configText []byte, opts Options, have map[string]download) (*Snapshot, error) {
	sources := &Snapshot{Origin: Origin{system, opts, map[string]download{}}, configText: configText}
	if opts.BundleKeyFile != "" {
		var err error
		if sources.bundleKey, err = readSecret(opts.BundleKeyFile); err != nil {
			return nil, syntax.Fault("--bundle-key", fmt.Errorf("cannot read the bundle key: %w", err))
		}
	} else if opts.BundleScope != "" {
		return nil, config.Faults{{File: system.File, Cause: "--bundle-scope is part of a signature: name the key with --bundle-key"}}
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
			if bundle = fetch(ctx, address, download{}, opts); bundle.err != nil {
				return nil, bundle.err
			}
		}
		sources.addDownload(address, bundle)
	}
	if opts.BundleKeyFile != "" && !slices.ContainsFunc(sources.files, func(file File) bool { return file.kind == bundleFile }) {
		sources.warn(system.File, "--bundle-key checks nothing, as no source under policy is a bundle: list a .tar.gz file or a URL")
	}
	return sources, nil
}

func (s *Snapshot) warn(file, cause string) {
	s.warnings = append(s.warnings, config.Fault{File: file, Cause: cause})
}

func (s *Snapshot) addDownload(address string, bundle download) {
	// URLs may differ only in what is redacted. Were their names the same, one's rules would replace the other's.
	name := redact(address)
	for n := 2; slices.ContainsFunc(s.files, func(file File) bool { return file.Name == name }); n++ {
		name = fmt.Sprintf("%s#%d", redact(address), n)
	}
	s.downloads[address] = bundle
	s.files = append(s.files, File{kind: bundleFile, Name: name, content: bundle.body})
	switch {
	case !isCleartext(address):
	case s.Options.BundleKeyFile == "":
		s.warn(name, "whoever is on the network path can change this policy: use https, or sign the bundle and set --bundle-key")
	case s.Options.BundleTokenFile != "":
		s.warn(name, "whoever is on the network path can read the token: use https")
	}
}

// Include adds files and folders. They are listed together with the policy's own, so that a file in both is loaded once.
func (s *Snapshot) Include(paths []string) error {
	s.files = slices.DeleteFunc(s.files, func(file File) bool { return !isURL(file.Name) })
	return s.addLocal(slices.Concat(s.System.Policy, paths))
}

func (s *Snapshot) addLocal(roots []string) error {
	found, err := findFiles(roots)
	if err != nil {
		return err
	}
	s.warnings = append(s.warnings, found.warnings...)
	room := maxPolicySize
	for _, file := range found.files {
		if file.content, err = textfile.ReadAtMost(file.Name, file.kind.sizeLimit()); err != nil {
			return syntax.Fault(file.Name, err)
		}
		if room -= len(file.content); room < 0 {
			return syntax.Fault(file.Name, errPolicyTooLarge)
		}
		s.files = append(s.files, file)
	}
	for _, file := range found.others(s.System.File) {
		if file.content, err = readStart(file.Name); err != nil {
			s.warn(file.Name, fmt.Sprintf("this file is not loaded, and cannot be checked for rules: %v", err))
		}
		s.files = append(s.files, file)
	}
	return nil
}

var errPolicyTooLarge = fmt.Errorf("with this file the policy is larger than %d MiB: list only what the rules need", maxPolicySize>>20)

// Revision is a short hash of the snapshot. It leaves out what cannot change a verdict.
func (s *Snapshot) Revision() string {
	hash := sha256.New()
	add := func(name string, content []byte) {
		fmt.Fprintf(hash, "%q %d\n", name, len(content))
		hash.Write(content)
	}
	add("", s.configText)
	if digest := s.System.ProtoDigest; digest != "" {
		add("protos", []byte(digest))
	}
	if digest := s.System.ProfileDigest; digest != "" {
		add("profiles", []byte(digest))
	}
	for _, file := range s.files {
		switch file.kind {
		case testFile, otherFile:
		case bundleFile:
			add("key", s.bundleKey)
			fallthrough
		default:
			add(file.within, file.content)
		}
	}
	return hex.EncodeToString(hash.Sum(nil)[:6])
}
