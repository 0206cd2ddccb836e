package policy

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/textfile"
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
	// otherFile is one in a folder or bundle that its name keeps from being loaded.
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

// sourceFile is one file of a policy.
type sourceFile struct {
	kind fileKind
	// name is the path or redacted URL, for messages. No two files share one.
	name string
	// within is the slash-separated path below the listed folder, or in the bundle.
	within  string
	content []byte
}

// folders returns where in data the file's content goes.
func (f sourceFile) folders() []string {
	parts := strings.Split(f.within, "/")
	return parts[:len(parts)-1]
}

// snapshot is the bytes that one revision is built from.
type snapshot struct {
	system     *config.System
	configText []byte
	files      []sourceFile
	bundleKey  []byte
	downloads  map[string]download
	warnings   config.Faults
}

func readSystem(ctx context.Context, configFile string, opts Options) (*snapshot, error) {
	system, text, err := readConfig(configFile)
	if err != nil {
		return nil, err
	}
	return readSources(ctx, system, text, opts, nil)
}

func readConfig(file string) (*config.System, []byte, error) {
	text, err := config.ReadFile(file)
	if err != nil {
		return nil, nil, err
	}
	system, err := config.Parse(file, text)
	return system, text, err
}

// readSources reads all that system.Policy lists. It fetches only the URLs that have lacks.
func readSources(ctx context.Context, system *config.System, configText []byte, opts Options, have map[string]download) (*snapshot, error) {
	sources := &snapshot{system: system, configText: configText, downloads: map[string]download{}}
	if opts.BundleKeyFile != "" {
		var err error
		if sources.bundleKey, err = readSecret(opts.BundleKeyFile); err != nil {
			return nil, fault("--bundle-key", fmt.Errorf("cannot read the bundle key: %w", err))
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
		sources.addDownload(address, bundle, opts)
	}
	if opts.BundleKeyFile != "" && !slices.ContainsFunc(sources.files, func(file sourceFile) bool { return file.kind == bundleFile }) {
		sources.warn(system.File, "--bundle-key checks nothing, as no source under policy is a bundle: list a .tar.gz file or a URL")
	}
	return sources, nil
}

func (s *snapshot) warn(file, cause string) {
	s.warnings = append(s.warnings, config.Fault{File: file, Cause: cause})
}

func (s *snapshot) addDownload(address string, bundle download, opts Options) {
	// URLs may differ only in what is redacted. Were their names the same, one's rules would replace the other's.
	name := redact(address)
	for n := 2; slices.ContainsFunc(s.files, func(file sourceFile) bool { return file.name == name }); n++ {
		name = fmt.Sprintf("%s#%d", redact(address), n)
	}
	s.downloads[address] = bundle
	s.files = append(s.files, sourceFile{kind: bundleFile, name: name, content: bundle.body})
	switch {
	case !isCleartext(address):
	case opts.BundleKeyFile == "":
		s.warn(name, "whoever is on the network path can change this policy: use https, or sign the bundle and set --bundle-key")
	case opts.BundleTokenFile != "":
		s.warn(name, "whoever is on the network path can read the token: use https")
	}
}

func (s *snapshot) addLocal(roots []string) error {
	found, err := findFiles(roots)
	if err != nil {
		return err
	}
	s.warnings = append(s.warnings, found.warnings...)
	room := maxPolicySize
	for _, file := range found.files {
		if file.content, err = textfile.ReadAtMost(file.name, file.kind.sizeLimit()); err != nil {
			return fault(file.name, err)
		}
		if room -= len(file.content); room < 0 {
			return fault(file.name, errPolicyTooLarge)
		}
		s.files = append(s.files, file)
	}
	for _, file := range found.others(s.system.File) {
		if file.content, err = readStart(file.name); err != nil {
			s.warn(file.name, fmt.Sprintf("this file is not loaded, and cannot be checked for rules: %v", err))
		}
		s.files = append(s.files, file)
	}
	return nil
}

var errPolicyTooLarge = fmt.Errorf("with this file the policy is larger than %d MiB: list only what the rules need", maxPolicySize>>20)

// revision leaves out what cannot change a verdict.
func (s *snapshot) revision() string {
	hash := sha256.New()
	add := func(name string, content []byte) {
		fmt.Fprintf(hash, "%q %d\n", name, len(content))
		hash.Write(content)
	}
	add("", s.configText)
	if digest := s.system.ProtoDigest; digest != "" {
		add("protos", []byte(digest))
	}
	if digest := s.system.ProfileDigest; digest != "" {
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

func fault(file string, cause error) config.Faults {
	return config.Faults{{File: file, Cause: cause.Error()}}
}
