package keyring

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/suggest"
)

const (
	extension = ".keys"
	rootName  = "root"
)

// FileOf returns where a folder of keyrings keeps a service's.
func FileOf(dir, service string) string { return filepath.Join(dir, service+extension) }

// Change is what [Update] does beyond adding the keys that are missing.
type Change struct {
	// Rotate adds a key for each level and tag, and for each secret that is not stable.
	Rotate bool
	// RotateSecrets adds a key for each secret that it names, stable or not.
	RotateSecrets []string
	// After is how long senders wait before they turn to the keys of a rotation.
	After time.Duration
	// Retire has the ids of old keys to give up.
	Retire []string
}

// Report says what [Update] did. It holds no secret.
type Report struct {
	// Files starts with the root keyring.
	Files []File
	// Created and Kept count key pairs, and the other two the keys of secrets.
	Created, Kept                     int
	SecretKeysCreated, SecretKeysKept int
	// IsNew is set if there was no key before.
	IsNew bool
	// RotatesAt is when senders turn to the keys of a rotation.
	RotatesAt      time.Time
	RotatedSecrets []string
	// Retired lists the keys that this run retired, and Old those that a later run could.
	Retired, Old []Entry
	Warnings     []string

	rotatedPairs bool
}

// File is one keyring of a folder. The root keyring has no Service.
type File struct {
	Path    string
	Service string
	Opens   string
	Secrets []string
	Changed bool

	text []byte
}

// Update brings a folder of keyrings up to date with system. It loses no key but those
// that it is told to retire: the root keyring is written first, and the others are made from it.
func Update(system *config.System, dir string, change Change, now time.Time) (*Report, error) {
	for _, service := range system.Services {
		if service.Wrapped && strings.EqualFold(service.Name, rootName) {
			return nil, fmt.Errorf("the keyring of service %q would be the root keyring: rename the service", service.Name)
		}
	}
	unlock, err := prepare(dir)
	if err != nil {
		return nil, err
	}
	defer unlock()
	existing, err := loadAll(dir)
	if err != nil {
		return nil, err
	}
	rootFile := FileOf(dir, rootName)
	old, err := rootOf(existing, rootFile)
	if err != nil {
		return nil, err
	}
	report := &Report{IsNew: len(old.entries()) == 0}
	root, err := report.apply(system, old, change, now)
	if err != nil {
		return nil, err
	}
	if err := root.Covers(system.Lattice, system.Lattice.Top(), now); err != nil {
		return nil, fmt.Errorf("%s: %w: restore the root keyring, or replace the keys with --rotate --after 0s", rootFile, err)
	}
	if err := report.plan(system, dir, root); err != nil {
		return nil, err
	}
	report.warnOfSpareKeys(system, existing)
	report.warnOfRoot(system, rootFile, root, existing)
	if !isIgnoredByGit(dir) {
		report.warn("add %s to %s, so that no keyring is committed", ignored, filepath.Join(dir, ".gitignore"))
	}
	for i, file := range report.Files {
		if report.Files[i].Changed, err = replace(file.Path, file.text); err != nil {
			return nil, err
		}
	}
	return report, nil
}

// apply returns the root keyring that follows from old.
func (r *Report) apply(system *config.System, old *Ring, change Change, now time.Time) (root *Ring, err error) {
	if old, r.Retired, err = old.retire(system, change.Retire, now); err != nil {
		return nil, err
	}
	for _, name := range change.RotateSecrets {
		if system.Secret(name) == nil {
			return nil, fmt.Errorf("%s has no secret %q to rotate: %s", system.File, name, suggest.Hint(name, system.SecretNames()))
		}
	}
	for _, secret := range system.Secrets {
		if old.canSeal(secret.Name) && (change.Rotate && !secret.Stable || slices.Contains(change.RotateSecrets, secret.Name)) {
			r.RotatedSecrets = append(r.RotatedSecrets, secret.Name)
		}
	}
	if r.rotatedPairs = change.Rotate && !r.IsNew; r.rotatedPairs || len(r.RotatedSecrets) > 0 {
		r.RotatesAt = now.Add(change.After).UTC().Truncate(time.Second)
	}
	root, err = old.completeFor(system, now)
	if err == nil && r.rotatedPairs {
		root, err = root.Rotate(system.Lattice, r.RotatesAt)
	}
	if err == nil {
		root, err = root.withSecretKeys(r.RotatedSecrets, r.RotatesAt)
	}
	if err != nil {
		return nil, err
	}
	r.Kept, r.Created = old.Len(), root.Len()-old.Len()
	r.SecretKeysKept, r.SecretKeysCreated = old.Seals().Len(), len(root.secrets)-len(old.secrets)
	r.Old = root.old(system, now)
	return root, nil
}

func (r *Report) plan(system *config.System, dir string, root *Ring) error {
	lattice := system.Lattice
	text, err := root.Encode("The root keyring opens everything. Back it up, and give it to no sidecar.")
	r.Files = []File{{Path: FileOf(dir, rootName), Opens: lattice.Format(lattice.Top()), Secrets: system.SecretNames(), text: text}}
	for _, service := range system.Services {
		if service.Wrapped && err == nil {
			file := File{Path: FileOf(dir, service.Name), Service: service.Name, Opens: lattice.Format(service.Clearance), Secrets: secretsOf(system, service)}
			file.text, err = root.ForService(system, service).Encode("The keyring of " + file.Service + "'s sidecar opens " + file.Opens + ". Keep it from the service.")
			r.Files = append(r.Files, file)
		}
	}
	return err
}

type stored struct {
	path string
	ring *Ring
}

func loadAll(dir string) (all []stored, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if file := (stored{path: filepath.Join(dir, entry.Name())}); filepath.Ext(file.path) == extension {
			if file.ring, err = Load(file.path); err != nil {
				return nil, fmt.Errorf("%w; nothing was changed", err)
			}
			all = append(all, file)
		}
	}
	return all, err
}

// rootOf returns the root keyring, which is empty in a new folder. It refuses one that
// lacks a key of another file there, as rewriting that file could lose the only copy.
func rootOf(existing []stored, rootFile string) (*Ring, error) {
	root := &Ring{}
	for _, file := range existing {
		if file.path == rootFile {
			root = file.ring
		}
	}
	inRoot := root.entriesByKey()
	for _, file := range existing {
		for _, key := range file.ring.entries() {
			if known, ok := inRoot[key.String()]; !ok || key.isHeld && !known.isHeld && !known.isRetired {
				return nil, fmt.Errorf("%s has the key of %s and %s does not: restore the latest root keyring, or delete %[1]s to give that key up", file.path, key, rootFile)
			}
		}
	}
	return root, nil
}
