package source

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/bundle"

	"github.com/sluice/sluice/internal/textfile"
)

// verifyBundle checks that a bundle is signed exactly if a key is named, and
// then that its files are those that were signed.
func verifyBundle(entries []archived, key []byte, opts Options) error {
	at := slices.IndexFunc(entries, func(entry archived) bool { return bundle.IsSignaturesFile(entry.name) })
	switch {
	case opts.BundleKeyFile == "" && at < 0:
		return nil
	case opts.BundleKeyFile == "":
		return errors.New("the bundle is signed: name its public key with --bundle-key")
	case at < 0:
		return errors.New("the bundle is not signed, and --bundle-key asks for a signature: build it with 'opa build --signing-key'")
	}
	listed, err := signedFiles(entries[at].content, key, opts)
	if err != nil {
		return err
	}
	signed := map[string]bundle.FileInfo{}
	for name, file := range listed {
		signed[cleanName(name)] = file
	}
	for i, entry := range entries {
		if i == at || entry.isLink {
			continue
		}
		// The hash of a data file is that of its value, so it must be taken of the text that is loaded.
		if text, err := textfile.Decode(entry.content); err == nil && bundle.IsStructuredDoc(entry.name) {
			entry.content = text
		}
		// VerifyBundleFile also removes the file from signed.
		if err := bundle.VerifyBundleFile(entry.name, *bytes.NewBuffer(entry.content), signed); err != nil {
			return fmt.Errorf("the bundle is not what was signed: %w: build and sign it in one step, with 'opa build --signing-key'", err)
		}
	}
	if len(signed) > 0 {
		return fmt.Errorf("the bundle lacks %q, which its signature lists: build and sign it again", slices.Sorted(maps.Keys(signed)))
	}
	return nil
}

func signedFiles(signaturesFile, keyFile []byte, opts Options) (map[string]bundle.FileInfo, error) {
	var signatures bundle.SignaturesConfig
	if err := json.Unmarshal(signaturesFile, &signatures); err != nil {
		return nil, fmt.Errorf("the bundle's .signatures.json is not valid: %w", err)
	}
	algorithm := cmp.Or(opts.BundleAlgorithm, "RS256")
	keys, err := keysIn(keyFile, algorithm)
	if err != nil {
		return nil, err
	}
	const keyID = "sluice" // whatever the signature calls its key
	for _, key := range keys {
		trusted := map[string]*bundle.KeyConfig{keyID: {Key: key, Algorithm: algorithm}}
		var files map[string]bundle.FileInfo
		if files, err = bundle.VerifyBundleSignature(signatures, bundle.NewVerificationConfig(trusted, keyID, opts.BundleScope, nil)); err == nil {
			return files, nil
		}
		if strings.Contains(err.Error(), "scope mismatch") {
			return nil, fmt.Errorf("the bundle is signed for the scope %.64q, and --bundle-scope is %q: make them the same", claimsOf(signatures).Scope, opts.BundleScope)
		}
	}
	if used := claimsOf(signatures).Algorithm; used != "" && used != algorithm {
		return nil, fmt.Errorf("the bundle's signature does not fit --bundle-key and --bundle-algorithm: it says that it is %.16q, not %s", used, algorithm)
	}
	return nil, fmt.Errorf("the bundle's signature does not fit --bundle-key and --bundle-algorithm: %w", err)
}

// keysIn returns the keys in a file. Several PEM keys let a signer change keys.
func keysIn(file []byte, algorithm string) (keys []string, err error) {
	text, _ := textfile.Decode(file) // nil for a binary secret
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		keys = append(keys, string(pem.EncodeToMemory(block)))
	}
	switch isSecret := strings.HasPrefix(algorithm, "HS"); {
	case !isSecret && len(keys) == 0:
		return nil, fmt.Errorf("--bundle-key holds no PEM key, which %s needs: for a shared secret, set --bundle-algorithm HS256", algorithm)
	case !isSecret:
		return keys, nil
	case bytes.Contains(text, []byte("PUBLIC KEY-----")) || bytes.Contains(text, []byte("CERTIFICATE-----")):
		return nil, fmt.Errorf("with --bundle-algorithm %s, whoever has this public key could sign: name the key's own algorithm", algorithm)
	case len(bytes.TrimSpace(file)) == 0 || text != nil && len(bytes.TrimSpace(text)) == 0:
		return nil, errors.New("--bundle-key is empty, so anybody could sign: put the secret in it")
	case text == nil:
		return []string{string(file)}, nil
	}
	// OPA signs with a file's line end, and without one for a secret on its command line.
	return []string{string(file), string(bytes.TrimSpace(text))}, nil
}

// claims is what a signature says of itself, unchecked. It serves only to word an error.
type claims struct {
	Algorithm string `json:"alg"`
	Scope     string `json:"scope"`
}

func claimsOf(signatures bundle.SignaturesConfig) (said claims) {
	for _, token := range signatures.Signatures {
		for part := range strings.SplitSeq(token, ".") {
			if text, err := base64.RawURLEncoding.DecodeString(part); err == nil {
				_ = json.Unmarshal(text, &said) // the last part is not JSON
			}
		}
	}
	return said
}
