package keyring

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/config"
)

const (
	extension = ".keys"
	rootName  = "root"
)

// FileOf returns where a folder of keyrings keeps a service's.
func FileOf(dir, service string) string { return filepath.Join(dir, service+extension) }

// Change is what [Update] does beyond adding the keys that are missing.
type Change struct {
	// Rotate adds a key for each level and tag, which senders turn to After that long.
	Rotate bool
	After  time.Duration
}

// Report says what [Update] did. It holds no secret.
type Report struct {
	// Files starts with the root keyring.
	Files []File
	// Created and Kept count key pairs.
	Created int
	Kept    int
	// RotatesAt is when senders turn to the keys of a rotation.
	RotatesAt time.Time
	Warnings  []string
}

// File is one keyring of a folder. The root keyring has no Service.
type File struct {
	Path    string
	Service string
	Opens   string
	Changed bool

	text []byte
}

// Update brings a folder of keyrings up to date with system. It never loses a key:
// the root keyring only grows and is written first, and the others are made from it.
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
	report := &Report{Kept: len(old.keys)}
	root, err := old.Complete(system.Lattice, now)
	if err == nil && change.Rotate && len(old.keys) > 0 {
		report.RotatesAt = now.Add(change.After).UTC().Truncate(time.Second)
		root, err = root.Rotate(system.Lattice, report.RotatesAt)
	}
	if err != nil {
		return nil, err
	}
	report.Created = len(root.keys) - len(old.keys)
	if err := root.Covers(system.Lattice, system.Lattice.Top(), now); err != nil {
		return nil, fmt.Errorf("%s: %w: restore the root keyring, or replace the keys with --rotate --after 0s", rootFile, err)
	}
	if err := report.plan(system, dir, root); err != nil {
		return nil, err
	}
	report.warnOfSpareKeys(system, existing)
	for _, key := range root.keys {
		if key.Private == nil {
			report.Warnings = append(report.Warnings, fmt.Sprintf("%s lacks the private key of %s, so what was encrypted to that cannot be opened", rootFile, key))
		}
	}
	if !isIgnoredByGit(dir) {
		report.Warnings = append(report.Warnings, "add "+ignored+" to "+filepath.Join(dir, ".gitignore")+", so that no keyring is committed")
	}
	for i, file := range report.Files {
		if report.Files[i].Changed, err = replace(file.Path, file.text); err != nil {
			return nil, err
		}
	}
	return report, nil
}

func (r *Report) plan(system *config.System, dir string, root *Ring) error {
	lattice := system.Lattice
	text, err := root.Encode("The root keyring opens everything. Back it up, and give it to no sidecar.")
	r.Files = []File{{Path: FileOf(dir, rootName), Opens: lattice.Format(lattice.Top()), text: text}}
	for _, service := range system.Services {
		if service.Wrapped && err == nil {
			file := File{Path: FileOf(dir, service.Name), Service: service.Name, Opens: lattice.Format(service.Clearance)}
			file.text, err = root.For(lattice, service.Clearance).Encode("The keyring of " + file.Service + "'s sidecar opens " + file.Opens + ". Keep it from the service.")
			r.Files = append(r.Files, file)
		}
	}
	return err
}

// warnOfSpareKeys names the holders of keys that they are no longer cleared for.
func (r *Report) warnOfSpareKeys(system *config.System, existing []stored) {
	for _, file := range existing {
		name := strings.TrimSuffix(filepath.Base(file.path), extension)
		switch service := system.Service(name); {
		case name == rootName:
		case service == nil || !service.Wrapped:
			r.Warnings = append(r.Warnings, file.path+" belongs to no sidecar: delete it, and use --rotate if a copy may remain")
		case r.RotatesAt.IsZero():
			for _, spare := range file.ring.Beyond(system.Lattice, service.Clearance) {
				r.Warnings = append(r.Warnings, fmt.Sprintf("%s has held the key of %s, which it is no longer cleared for: use --rotate now, as this is not said again", name, spare))
			}
		}
	}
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
	for _, file := range existing {
		for _, key := range file.ring.keys {
			if known := root.Find(key.ID); known == nil || known.Private == nil && key.Private != nil {
				return nil, fmt.Errorf("%s has the key of %s and %s does not: restore the latest root keyring, or delete %[1]s to give that key up", file.path, key, rootFile)
			}
		}
	}
	return root, nil
}
