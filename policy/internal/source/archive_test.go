package source_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/bundle"

	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/policy/internal/source"
)

func TestBundlesAsPeoplePackThem(t *testing.T) {
	rules, v0 := denyAll("a"), "package sluice\ndeny[x] { x := \"a\" }"
	two := plainTar(t, "a.rego", rules, "b.rego", rules)
	for name, c := range map[string]struct{ archive, fault, warning string }{
		"from inside":       {archive: tarball(t, "./", "", "./a.rego", readsData, "./data.yml", "x: a")},
		"on macOS":          {archive: tarball(t, "._a.rego", "\x00\x05\x16\x07", "a.rego", rules, "._.manifest", "\x00\x05", ".DS_Store", "\x00")},
		"on Windows":        {archive: tarball(t, "a.rego", "\ufeff"+strings.ReplaceAll(readsData, "\n", "\r\n"), "data.json", "\ufeff{\"x\": \"a\"}", ".manifest", "\ufeff{}")},
		"without gzip":      {archive: two},
		"with a plan":       {archive: tarball(t, "a.rego", rules, "plan.json", "{}")},
		"a version by file": {archive: tarball(t, "./old/a.rego", v0, "./.manifest", `{"file_rego_versions": {"/old/*.rego": 0}}`)},
		"Rego v2":           {archive: tarball(t, "a.rego", "package sluice\ndeny contains \"a\" if input.from == \"lab\" or input.from == \"kiosk\"", ".manifest", `{"rego_version": 2}`)},
		"with roots":        {archive: tarball(t, "a.rego", readsData, "data.json", `{"x": "a"}`, ".manifest", `{"roots": ["sluice", "/x/"]}`)},
		"shared": {archive: tarball(t, "a.rego", rules, "k8s/a.rego", "package k8s\ndeny[x] { x := input.kind }",
			"k8s/data.yaml", "a: 1\na: 2", "k8s/b/data.yaml", "", "k8s/pod.json", "{}")},
		"with a top folder": {archive: tarball(t, "p/a.rego", rules+"deny contains data.x", "p/data.json", `{"x": "b"}`), warning: "there is data.p.x"},
		"with a link":       {archive: tarball(t, "a.rego", rules, "b.rego", "-> ../b.rego"), warning: "b.tar.gz/b.rego: a link in a bundle is not followed"},
		"a bundle within":   {archive: tarball(t, "a.rego", rules, "c.tar.gz", ""), warning: "cannot hold another"},
		"a steering name":   {archive: tarball(t, "a.rego", rules, "\x1b[2J.zip", ""), warning: `\x1b[2J.zip`},
		"appended to":       {archive: tarball(t, "a.rego", rules, "./a.rego", "package sluice"), fault: `holds "a.rego" twice`},
		"cut between files": {archive: two[:2*source.TarBlock], fault: "not a whole"},
		"rules beyond":      {archive: tarball(t, "a.rego", rules, ".manifest", `{"roots": ["x"]}`), fault: `"sluice" lies outside the roots`},
		"data beyond":       {archive: tarball(t, "x/data.json", `{"y": 1, "z": 2}`, ".manifest", `{"roots": ["x/y"]}`), fault: `"x/z" lies outside the roots`},
		"a broken manifest": {archive: tarball(t, "a.rego", rules, ".manifest", `{"rego_version": 7}`), fault: "manifest has"},
		"Wasm":              {archive: tarball(t, "a.rego", rules, "policy.wasm", ""), fault: "compiled to Wasm"},
		"a delta":           {archive: tarball(t, "patch.json", `{"data": []}`), fault: "delta bundle"},
		"a login page":      {archive: "\n<!doctype html>", fault: "a web page"},
	} {
		t.Run(name, func(t *testing.T) {
			files := map[string]string{"policy/b.tar.gz": c.archive}
			if c.fault != "" {
				if _, err := policy.Load(t.Context(), policyfiles.WriteSystem(t, files), policy.Options{}); err == nil || !strings.Contains(err.Error(), c.fault) {
					t.Errorf("got %v, want %s", err, c.fault)
				}
			} else if engine := wantWarning(t, files, c.warning); engine != nil && denial(engine) != "a" {
				t.Errorf("the rule gives %q", denial(engine))
			}
		})
	}
	wantWarning(t, map[string]string{"policy/a.rego": rules, "policy/b.tar.gz": tarball(t, "data.json", "{}")}, "b.tar.gz: this bundle holds no data, and no rule")
}

func TestBundlesAsPeopleSignThem(t *testing.T) {
	private, public := newKeyPair(t)
	_, otherPublic := newKeyPair(t)
	claims := filepath.Join(filepath.Dir(policyfiles.WriteSystem(t, map[string]string{"claims": `{"scope": "read"}`})), "claims")
	sign := func(key, algorithm, claims string, change func(*bundle.Bundle)) string {
		contents := newBundle(denyAll("it loads"), 1)
		contents.Data["limit"] = json.Number("0.5")
		if err := contents.GenerateSignature(bundle.NewSigningConfig(key, algorithm, claims), "", false); err != nil {
			t.Fatal(err)
		}
		if change != nil {
			change(&contents)
		}
		return pack(t, contents)
	}
	plain := sign(private, "ES256", "", nil)
	// Behind two byte-order marks OPA reads JSON as YAML, to which this number is the one that was signed.
	unpacked, err := source.Unpack([]byte(plain))
	if err != nil {
		t.Fatal(err)
	}
	var respelled []string
	for _, entry := range unpacked {
		if entry[0] == "data.json" {
			entry[1] = "\ufeff\ufeff" + strings.Replace(entry[1], "0.5", "0.50000000000000000001", 1)
		}
		respelled = append(respelled, entry[:]...)
	}
	for name, c := range map[string]struct{ archive, key, algorithm, scope, want string }{
		"the second of two keys": {archive: plain, key: otherPublic + public},
		"a key from Windows":     {archive: plain, key: "\ufeff" + strings.ReplaceAll(public, "\n", "\r\n")},
		"a scope":                {archive: sign(private, "ES256", claims, nil), key: public, scope: "read"},
		"a secret":               {archive: sign("s3cret", "HS256", "", nil), key: "s3cret\n", algorithm: "HS256"},
		"a secret's file":        {archive: sign("s3cret\n", "HS256", "", nil), key: "s3cret\n", algorithm: "HS256"},
		"another secret":         {archive: sign("other", "HS256", "", nil), key: "s3cret", algorithm: "HS256", want: "does not fit"},
		"an empty secret":        {archive: sign("\n", "HS256", "", nil), key: "\n", algorithm: "HS256", want: "is empty"},
		"a public key as secret": {archive: sign("x"+public, "HS256", "", nil), key: "x" + public, algorithm: "HS256", want: "could sign"},
		"no algorithm":           {archive: plain, key: public, algorithm: "none", want: "does not fit"},
		"another algorithm":      {archive: plain, key: public, algorithm: "RS256", want: `it says that it is "ES256"`},
		"an unasked scope":       {archive: sign(private, "ES256", claims, nil), key: public, want: `signed for the scope "read"`},
		"no scope":               {archive: plain, key: public, scope: "read", want: `signed for the scope ""`},
		"a rule taken out":       {archive: sign(private, "ES256", "", func(b *bundle.Bundle) { b.Modules = nil }), key: public, want: `lacks ["a.rego"]`},
		"data respelled":         {archive: tarball(t, respelled...), key: public, want: "digest mismatch"},
		"other data":             {archive: sign(private, "ES256", "", func(b *bundle.Bundle) { b.Data["x"] = 1 }), key: public, want: "digest mismatch"},
		"a rule put in": {key: public, want: "not included in bundle signature", archive: sign(private, "ES256", "", func(b *bundle.Bundle) {
			b.Modules = append(b.Modules, bundle.ModuleFile{URL: "/b.rego", Path: "/b.rego", Raw: []byte(denyAll("b"))})
		})},
	} {
		file := policyfiles.WriteSystem(t, map[string]string{"policy/b.tar.gz": c.archive, "key": c.key})
		engine, err := policy.Load(t.Context(), file, policy.Options{
			BundleKeyFile: filepath.Join(filepath.Dir(file), "key"), BundleAlgorithm: cmp.Or(c.algorithm, "ES256"), BundleScope: c.scope,
		})
		got := fmt.Sprint(err)
		if err == nil {
			got = denial(engine)
		}
		if want := cmp.Or(c.want, "it loads"); !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
	file := policyfiles.WriteSystem(t, map[string]string{"policy/a.rego": denyAll("a"), "key": public})
	if warnings := mustLoad(t, file, policy.Options{BundleKeyFile: filepath.Join(filepath.Dir(file), "key")}).Warnings(); len(warnings) != 1 || !strings.Contains(warnings[0], "checks nothing") {
		t.Errorf("a key and no bundle: %q", warnings)
	}
}
