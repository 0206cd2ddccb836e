package policy

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/bundle"
)

const bundleKeyID = "sluice"

// addBundle reads an OPA bundle. OPA checks its signature and honours the
// rego_version of its manifest.
func (p *parsed) addBundle(file sourceFile, key []byte, opts Options) error {
	if err := checkUnpackedSize(file.content); err != nil {
		return err
	}
	reader := bundle.NewReader(bytes.NewReader(file.content)).
		WithBaseDir(file.name).WithRegoVersion(ast.RegoV1).WithProcessAnnotations(true)
	if opts.BundleKeyFile != "" {
		keys := map[string]*bundle.KeyConfig{bundleKeyID: {Key: string(key), Algorithm: cmp.Or(opts.BundleAlgorithm, "RS256")}}
		reader = reader.WithBundleVerificationConfig(bundle.NewVerificationConfig(keys, bundleKeyID, "", nil))
	}
	contents, err := reader.Read()
	switch {
	case err != nil:
		return explainBundleError(err)
	case contents.Type() == bundle.DeltaBundleType:
		return errors.New("this is a delta bundle: serve a snapshot bundle")
	case len(contents.WasmModules) > 0 || len(contents.PlanModules) > 0:
		return errors.New("this bundle is compiled to Wasm or a plan: build it with 'opa build -t rego'")
	}
	for _, module := range contents.Modules {
		if p.withTests || !strings.HasSuffix(module.Path, "_test.rego") {
			p.modules[module.Path] = module.Parsed
		}
	}
	return p.addData(contents.Data, nil)
}

// checkUnpackedSize stops a small archive from unpacking to all of memory.
func checkUnpackedSize(archive []byte) error {
	var size int64
	unpacked, err := gzip.NewReader(bytes.NewReader(archive))
	if err == nil {
		size, err = io.Copy(io.Discard, io.LimitReader(unpacked, maxBundleSize+1))
	}
	switch {
	case err != nil:
		return fmt.Errorf("not a whole .tar.gz bundle (%w): build one with 'opa build'", err)
	case size > maxBundleSize:
		return fmt.Errorf("the bundle unpacks to more than %d MiB", maxBundleSize>>20)
	}
	return nil
}

func explainBundleError(err error) error {
	switch text := err.Error(); {
	case strings.Contains(text, "verification key not provided"):
		return errors.New("the bundle is signed: name its public key with --bundle-key")
	case strings.Contains(text, "missing .signatures.json"):
		return errors.New("the bundle is not signed, and --bundle-key asks for a signature: build it with 'opa build --signing-key'")
	case strings.Contains(text, "keyword is required"):
		return fmt.Errorf(`this is Rego v0: set "rego_version": 0 in the bundle's .manifest, or %s (%w)`, upgradeAdvice, err)
	case strings.Contains(text, "JWT"):
		return fmt.Errorf("the bundle's signature does not fit --bundle-key and --bundle-algorithm: %w", err)
	}
	return err
}
