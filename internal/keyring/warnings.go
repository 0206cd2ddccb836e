package keyring

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
)

func (r *Report) warn(format string, args ...any) {
	r.Warnings = append(r.Warnings, fmt.Sprintf(format, args...))
}

// warnOfSpareKeys names the holders of keys that they are no longer cleared for,
// unless this run has rotated those keys or system no longer has their names.
func (r *Report) warnOfSpareKeys(system *config.System, existing []stored) {
	declared := namesIn(system)
	for _, file := range existing {
		name := strings.TrimSuffix(filepath.Base(file.path), extension)
		service := system.Service(name)
		if name == rootName {
			continue
		}
		if service == nil || !service.Wrapped {
			r.warn("%s belongs to no sidecar: delete it, and use %s if a copy may remain", file.path, rotationOf(system, file.ring))
			continue
		}
		for _, spare := range file.ring.Beyond(system, service) {
			flag := "--rotate"
			secret, isSecret := strings.CutPrefix(string(spare), secretKind+" ")
			if isSecret {
				flag = "--rotate-secret " + secret
			}
			isRotated := !isSecret && r.rotatedPairs || isSecret && slices.Contains(r.RotatedSecrets, secret)
			if !isRotated && declared[spare] {
				r.warn("%s has held the key of %s, which it is no longer cleared for: use %s now, as the next run will not repeat this warning", name, spare, flag)
			}
		}
	}
}

// rotationOf returns the flags that replace every key of a keyring.
func rotationOf(system *config.System, ring *Ring) string {
	flags := "--rotate"
	for _, secret := range system.Secrets {
		if secret.Stable && ring.canSeal(secret.Name) {
			flags += " --rotate-secret " + secret.Name
		}
	}
	return flags
}

// warnOfRoot names the keys of the root keyring that open less, or more, than a team may expect.
func (r *Report) warnOfRoot(system *config.System, rootFile string, root *Ring, existing []stored) {
	declared := within(system.Lattice, system.Lattice.Top())
	for _, key := range root.keys {
		if key.Private == nil && !key.isRetired {
			r.warn("%s lacks the private key of %s, so what was encrypted to that cannot be opened", rootFile, key)
		} else if key.Private != nil && !slices.Contains(declared, key.Name) {
			r.warn("%s has no %s, so only %s keeps its key, and no sidecar opens what was encrypted to it: "+
				"declare it again under that name, or use --retire %s once no stream holds such data", system.File, key.Name, rootFile, key.ID)
		}
	}
	for _, line := range root.secrets {
		if line.key != nil && system.Secret(line.secret) == nil {
			r.warn("%s has no secret %q, so only %s keeps its key, and no sidecar opens text that starts with %s: "+
				"declare it again under that name, or convert that text with 'sluice unseal' and then use --retire %s",
				system.File, line.secret, rootFile, line.start(), line.id)
		}
	}
	inRoot := root.entriesByKey()
	for _, file := range existing {
		for _, entry := range file.ring.entries() {
			if entry.isRetired && inRoot[entry.String()].isHeld {
				r.warn("the key of %s was retired, and %s brings it back: use --retire %s if that was not meant", entry, rootFile, entry.ID)
				delete(inRoot, entry.String())
			}
		}
	}
}
