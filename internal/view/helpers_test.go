package view_test

import (
	"context"
	"strings"
	"sync"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/view"
)

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// rig is a service with some releases, which sends on the subject s.
type rig struct {
	view.Maker
	system *config.System
}

func newRig(t failer, subject string, releases ...string) *rig {
	t.Helper()
	text := "levels: [low, mid, high]\nnever_release: [email, card]\nsubjects: {s: {max: high, " + subject + "}}\n" +
		"services: {a: {clearance: high, releases: [{subject: s, " + strings.Join(releases, "}, {subject: s, ") + "}]}}\n"
	if strings.Contains(subject, "shop.") {
		text += "protos: shop.proto"
	}
	return rigOf(t, text)
}

func rigOf(t failer, text string) *rig {
	t.Helper()
	system, err := config.Parse("testdata/sluice.yaml", []byte(text))
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return &rig{system: system}
}

var subjectS = []byte("s")

func (r *rig) send(header string, body []byte) ([]view.View, string) {
	return r.Make(r.system, r.system.Services[0], view.Message{Subject: subjectS, Header: []byte(header), Body: body})
}

// userType is shop.User as the protobuf library sees it.
var userType = sync.OnceValue(func() protoreflect.MessageDescriptor {
	compiler := protocompile.Compiler{Resolver: protocompile.WithStandardImports(&protocompile.SourceResolver{ImportPaths: []string{"testdata"}})}
	files, err := compiler.Compile(context.Background(), "shop.proto")
	if err != nil {
		panic(err)
	}
	return files[0].Messages().Get(0)
})

func user(t failer, text string) *dynamicpb.Message {
	t.Helper()
	message := dynamicpb.NewMessage(userType())
	if err := protojson.Unmarshal([]byte(text), message); err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return message
}

func marshal(t failer, message proto.Message) []byte {
	t.Helper()
	body, err := proto.MarshalOptions{Deterministic: true}.Marshal(message)
	if err != nil {
		t.Fatalf("%v", err)
	}
	return body
}

func unmarshalUser(t failer, body []byte) *dynamicpb.Message {
	t.Helper()
	message := dynamicpb.NewMessage(userType())
	if err := proto.Unmarshal(body, message); err != nil {
		t.Fatalf("%x: %v", body, err)
	}
	return message
}
