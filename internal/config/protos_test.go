package config_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
)

func TestProtoPathsAndSharedImports(t *testing.T) {
	root := t.TempDir()
	const money = "syntax = 'proto3'; package shop; import 'rules.proto'; message Money { string currency = 1 [(rules.rule).length = 3]; }"
	for name, text := range map[string]string{
		"api/shop/order.proto":    "syntax = 'proto3'; package shop; import 'shop/money.proto'; message Order { Money total = 1; }",
		"api/shop/invoice.proto":  "syntax = 'proto3'; package shop; import 'shop/money.proto'; message Invoice { Money total = 1; }",
		"api/shop/money.proto":    money,
		"copy/money.proto":        strings.Replace(money, "= 3", "= 4", 1),
		"broken/shop/money.proto": "message {",
	} {
		name = filepath.Join(root, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(name), 0o755), os.WriteFile(name, []byte(text), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	const listed = "protos: [../api/shop/order.proto, ../api/shop/invoice.proto, ../copy/money.proto]\nsubjects: {a: {format: shop.Invoice}}\n"
	file := filepath.Join(root, "deploy", "sluice.yaml")
	system, err := config.Parse(file, []byte(listed+"proto_paths: ../api"))
	if err != nil {
		t.Fatal(err)
	}
	if watched := system.NamedFiles(); !slices.Contains(watched, filepath.Join(root, "api/shop/money.proto")) || !slices.Contains(watched, filepath.Join(root, "api/rules.proto")) {
		t.Errorf("a reload follows only %q", watched)
	}
	for text, want := range map[string]string{
		"protos: ../api/shop/order.proto":        `add "../api" to proto_paths`,
		listed + "proto_paths: [../apy, ../api]": `sluice.yaml:3: "../apy" in proto_paths is not a folder`,
		listed + "proto_paths: ../broken":        "money.proto:1:",
		"proto_paths: ../api":                    "list the files to load under protos",
	} {
		if _, err := config.Parse(file, []byte(text)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v, want one fault with %q", err, want)
		}
	}
}
