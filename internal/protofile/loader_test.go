package protofile

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bufbuild/protocompile"
	"github.com/klauspost/compress/zstd"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
)

// tree is files by their paths. The text of a .proto file starts after the word "package", unless it has a header of its own.
type tree map[string]string

func (files tree) write(t *testing.T) (root string) {
	t.Helper()
	root = t.TempDir()
	for name, text := range files {
		if strings.HasSuffix(name, ".proto") && !strings.Contains(text, "package ") {
			text = "syntax = 'proto3'; package " + text
		}
		name = filepath.Join(root, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(name), 0o755), os.WriteFile(name, []byte(text), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	return root
}

// load returns the listed file, or the last member of a set.
func (files tree) load(t *testing.T, name string) (protoreflect.FileDescriptor, error) {
	t.Helper()
	root := files.write(t)
	loaded, err := new(Loader).Load(root, filepath.Join(root, name))
	if err != nil {
		return nil, err
	}
	return loaded[len(loaded)-1], nil
}

func expectError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got %v, want %q in it", err, part)
		}
	}
}

func TestMessagesMeanWhatTheCompilerSays(t *testing.T) {
	files := tree{
		"rules.proto": `rules; import "google/protobuf/descriptor.proto"; message Rule { int32 length = 1; }
			extend google.protobuf.FieldOptions { Rule rule = 50001; }`,
		"outer.proto":  `acme; message Money { int64 outer = 1; } message Id {}`,
		"common.proto": `acme.common; message Money { int64 common = 1; } enum Size { SMALL = 0; LARGE = 1; }`,
		"all.proto":    `all; import public "common.proto";`,
		"three.proto": `acme.shop; import "all.proto"; import "outer.proto"; import "rules.proto"; import "google/protobuf/timestamp.proto";
			message Order {
				message Id { string text = 1; }
				Id Id_ = 1; .acme.Id outer_id = 2; Money a = 3; common.Money b = 4 [(rules.rule) = {length: 3}, json_name = "bee"];
				map<string, common.Size> sizes = 5; optional int32 count = 6; repeated int32 loose = 7 [packed = false];
				oneof paid { google.protobuf.Timestamp at = 8; bool never = 9 [deprecated = true]; }
				Order Order = 10;
			}
			service Shop { rpc Place(Order) returns (Order); }`,
		"two.proto": `syntax = "proto2"; package two;
			enum Limit { option allow_alias = true; none = 1; inf = 2; endless = 2; }
			message Old {
				required string name = 1 [default = "a\tb"]; optional Limit limit = 2 [default = inf]; optional double d = 3 [default = -inf];
				repeated int32 tight = 4 [packed = true]; optional group Part = 5 { optional bytes b = 1 [default = "\377"]; }
				extensions 100 to 200; extend Old { optional int32 more = 100; }
			}`,
		"editions.proto": `edition = "2023"; package editions; import "google/protobuf/go_features.proto";
			option features.field_presence = IMPLICIT; option features.(pb.go).legacy_unmarshal_json_enum = true;
			message New {
				int32 a = 1; int32 b = 2 [features.field_presence = EXPLICIT]; New c = 3 [features.message_encoding = DELIMITED];
				repeated int32 d = 4 [features = {repeated_field_encoding: EXPANDED}];
			}`,
	}
	compiler := protocompile.Compiler{Resolver: protocompile.WithStandardImports(&protocompile.SourceResolver{ImportPaths: []string{files.write(t)}})}
	for _, name := range []string{"three.proto", "two.proto", "editions.proto"} {
		want, wantErr := compiler.Compile(context.Background(), name)
		got, err := files.load(t, name)
		if err != nil || wantErr != nil {
			t.Fatal(name, err, wantErr)
		}
		if field := Difference(got.Messages().Get(0), want[0].Messages().Get(0)); field != "" {
			t.Errorf("%s: the field %s differs", name, field)
		}
	}
}

func TestDifferenceSeesAllThatChangesAReading(t *testing.T) {
	seen := map[string]protoreflect.MessageDescriptor{}
	for _, body := range []string{
		"", "int32 a = 1;", "int32 b = 1;", "int32 a = 2;", "sint32 a = 1;", "optional int32 a = 1;", "oneof o { int32 a = 1; }",
		"int32 a = 1 [json_name = 'b'];", "repeated int32 a = 1;", "repeated int32 a = 1 [packed = false];", "M a = 1;", "N a = 1;",
		"map<string, M> a = 1;", "map<string, N> a = 1;", "enum E { X = 0; } E a = 1;", "enum E { Y = 0; } E a = 1;",
	} {
		file, err := tree{"a.proto": "p; message M { " + body + " } message N {}"}.load(t, "a.proto")
		if err != nil {
			t.Fatal(err)
		}
		seen[body] = file.Messages().Get(0)
		for other, message := range seen {
			if isSame := Difference(message, seen[body]) == ""; isSame != (other == body) {
				t.Errorf("%q and %q: the same is %t", body, other, isSame)
			}
		}
	}
}

func TestAMissingImportIsDoneWithoutOnlyIfNoTypeCanBeInIt(t *testing.T) {
	for _, c := range []struct{ missing, field, wantType string }{
		{"buf/validate/validate.proto", "Line", "acme.shop.Line"},
		{"buf/validate/validate.proto", ".acme.Money", "acme.Money"},
		{"buf/validate/validate.proto", "acme.Money", "acme.Money"},
		{"google/api/annotations.proto", "google.protobuf.Empty", "google.protobuf.Empty"},
		{"acme/shop/tax.proto", "common.Money", "common.Money"},
		{"acme/shop/tax.proto", "Tax", ""},
		{"acme/shop/tax.proto", "Money", ""},
		{"acme/shop/common/money.proto", "common.Money", ""},
		{"acme/common.proto", "common.Money", ""},
	} {
		for _, how := range []string{c.missing, "between.proto"} {
			file, err := tree{
				"outer.proto": "acme; message Money {}", "common.proto": "common; message Money {}",
				"between.proto": fmt.Sprintf("between; import public %q;", c.missing),
				"order.proto": fmt.Sprintf(`acme.shop; import %q; import "outer.proto"; import "common.proto"; import "google/protobuf/empty.proto";
					message Order { option (a.b) = {c: 1}; %s f = 1 [(buf.validate.field).required = true]; } message Line {}
					service S { rpc R(gone.Request) returns (Order); } extend gone.Message { int32 x = 1; }`, how, c.field),
			}.load(t, "order.proto")
			if c.wantType == "" {
				expectError(t, err, "order.proto:2: the field acme.shop.Order.f", c.missing, "proto_paths")
			} else if err != nil || string(file.Messages().Get(0).Fields().Get(0).Message().FullName()) != c.wantType {
				t.Errorf("%+v: %v", c, err)
			}
		}
	}
}

func TestImportPaths(t *testing.T) {
	root := tree{
		"proto/shop/v1/order.proto":   "shop.v1; import 'shop/v1/money.proto'; message Order { Money total = 1; }",
		"proto/shop/v1/invoice.proto": "shop.v1; import 'shop/v1/money.proto'; message Invoice { Money total = 1; }",
		"proto/shop/v1/money.proto":   "shop.v1; message Money {}",
	}.write(t)
	deploy, v1 := filepath.Join(root, "deploy"), filepath.Join(root, "proto/shop/v1")
	_, err := new(Loader).Load(deploy, filepath.Join(v1, "order.proto"))
	expectError(t, err, `add "../proto" to proto_paths`)

	loader := Loader{ImportPaths: []string{filepath.Join(root, "patches"), filepath.Join(root, "proto")}}
	for i, name := range []string{"order.proto", "invoice.proto", "money.proto"} {
		if fresh, err := loader.Load(deploy, filepath.Join(v1, name)); err != nil || len(fresh) != 2-i {
			t.Errorf("%s brings %d files: %v", name, len(fresh), err)
		}
	}
	if want := []string{filepath.Join(root, "patches/shop/v1/money.proto")}; !slices.Equal(loader.Absent(), want) || len(loader.Files()) != 3 {
		t.Errorf("read %q, and missed %q", loader.Files(), loader.Absent())
	}
}

func TestMistakesInASource(t *testing.T) {
	for text, want := range map[string]string{
		"p; message M { Monye m = 1; }":                                                                       "a.proto:1: the field p.M.m has the unknown type Monye",
		"p; import 'b.proto'; message M { c.C c = 1; }":                                                       "unknown type c.C",
		"p; option (a) = " + strings.Repeat("{a", maxNesting+1):                                               "nested more than 64 deep",
		"p;" + strings.Repeat("option (a) = '\\'{'; /* { */ // {\n", maxNesting+1) + "message M { N n = 1; }": "unknown type N",
		"p; import 'loop.proto';":                                                                             "a.proto imports itself",
		"p; message M { int32 a = 1; int32 b = 1; }":                                                          "a.proto:1:",
		"p; message M {} message M {}":                                                                        "already declared",
		"p; message M { repeated int32 a = 1 [packed = 3]; }":                                                 "the option packed cannot be applied",
		"p; message M { int32 a = 1 [json_name = 3]; }":                                                       "the option json_name cannot be applied",
		"p; message " + strings.Repeat("M", maxNameLength) + " {}":                                            "shorten it",
		"p;" + strings.Repeat(" ", maxSourceSize):                                                             "larger than 1 MiB, the limit for a .proto file: list a descriptor set",
		"// a\n/* b **/ edition = '2024'; package p; import option 'b.proto';":                                "edition 2024, and a .proto file can be read only up to edition 2023: list a descriptor set",
	} {
		_, err := tree{
			"a.proto": text, "b.proto": "b; import 'c.proto';", "c.proto": "c; message C {}", "loop.proto": "loop; import 'a.proto';",
		}.load(t, "a.proto")
		expectError(t, err, want)
	}
}

// image returns a descriptor set in edition 2024 as buf writes one, without the import that supplies its options.
func image(t *testing.T, fieldType string) []byte {
	t.Helper()
	options := &descriptorpb.FieldOptions{}
	options.ProtoReflect().SetUnknown(protowire.AppendBytes(protowire.AppendTag(nil, 1159, protowire.BytesType), []byte("\x08\x01")))
	file := &descriptorpb.FileDescriptorProto{
		Name: new("order.proto"), Package: new("shop"), Syntax: new("editions"), Edition: descriptorpb.Edition_EDITION_2024.Enum(),
		Dependency: []string{"buf/validate/validate.proto", "google/protobuf/empty.proto"},
		MessageType: []*descriptorpb.DescriptorProto{{Name: new("Order"), Field: []*descriptorpb.FieldDescriptorProto{{
			Name: new("total"), Number: new(int32(1)), TypeName: &fieldType, Options: options,
			Type: descriptorpb.FieldDescriptorProto_TYPE_MESSAGE.Enum(), Label: descriptorpb.FieldDescriptorProto_LABEL_OPTIONAL.Enum(),
		}}}},
	}
	file.ProtoReflect().SetUnknown(protowire.AppendBytes(protowire.AppendTag(nil, 8042, protowire.BytesType), []byte("\x08\x00")))
	encoded, err := proto.Marshal(&descriptorpb.FileDescriptorSet{File: []*descriptorpb.FileDescriptorProto{file}})
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func gzipped(t *testing.T, data []byte) []byte {
	t.Helper()
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	if _, err := writer.Write(data); err != nil || writer.Close() != nil {
		t.Fatal("cannot compress", err)
	}
	return packed.Bytes()
}

func TestDescriptorSets(t *testing.T) {
	good := image(t, ".google.protobuf.Empty")
	for _, data := range [][]byte{good, gzipped(t, good), zstd.EncodeTo(nil, good), slices.Concat(good, good)} {
		if file, err := (tree{"image": string(data)}).load(t, "image"); err != nil || file.Messages().Get(0).Fields().Get(0).Message().Name() != "Empty" {
			t.Errorf("%q: %v", data[:4], err)
		}
	}
	emptyFiles := bytes.Repeat([]byte("\x0a\x00"), maxDefinitions+1)
	for data, want := range map[string]string{
		string(image(t, ".shop.Money")): "has the type .shop.Money, which may be in an import that was not found (buf/validate/validate.proto): write the set with",
		`{"file": []}`:                  "not a descriptor set in binary form",
		"":                              "not a descriptor set",
		string(good[:len(good)-1]):      "not a descriptor set",
		string(gzipped(t, good)[:30]):   "cannot be unpacked",
		string(emptyFiles):              "more than 100000 messages",
		string(zstd.EncodeTo(nil, make([]byte, 2*maxTotalSize))): "larger than 16 MiB",
	} {
		_, err := tree{"image": data}.load(t, "image")
		expectError(t, err, want)
	}
}

func TestTheLimitsAreForAllFilesTogether(t *testing.T) {
	root := tree{"a.proto": "p; message M { int32 a = 1; }"}.write(t)
	for i, loader := range []*Loader{{definitions: maxDefinitions - 2}, {definitions: maxDefinitions - 1}, {totalSize: maxTotalSize - 1}} {
		if _, err := loader.Load(root, filepath.Join(root, "a.proto")); errors.Is(err, ErrTooMuch) != (i > 0) || i == 0 && err != nil {
			t.Errorf("case %d: %v", i, err)
		}
	}
}
