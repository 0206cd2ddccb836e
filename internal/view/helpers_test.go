package view_test

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
)

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// rig is a service with some releases, which sends on the subject s.
type rig struct {
	view.Maker
	system *config.System
	rules  *view.Rules
	keys   *seal.Keys
	// readers has each level but the highest.
	readers []labels.Label
	body    format.Body
	terms   [1]*config.Terms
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
	r := &rig{system: system, rules: view.Compile(system, system.Services[0])}
	for _, level := range system.Lattice.Levels()[:len(system.Lattice.Levels())-1] {
		r.readers = append(r.readers, r.label(level))
	}
	var keys []*seal.Key
	for _, secret := range system.Secrets {
		key, err := seal.GenerateKey(secret.Name, time.Time{})
		if err != nil {
			t.Fatalf("%v", err)
		}
		keys = append(keys, key)
	}
	r.keys = seal.NewKeys(keys...)
	return r
}

func (r *rig) label(text string) labels.Label {
	label, err := r.system.Lattice.Parse(text)
	if err != nil {
		panic(err)
	}
	return label
}

var subjectS = []byte("s")

// send returns the views of a message on s from a sender that knows high data.
func (r *rig) send(header string, body []byte) ([]view.View, string) {
	message := r.message(subjectS, false, []byte(header), body)
	made := r.Make(r.rules, &message, r.readers)
	return made.Views, made.WhyNot
}

func (r *rig) message(subject []byte, isReply bool, header, body []byte) view.Message {
	r.terms[0] = r.system.Terms(subject)
	r.body.Reset(r.terms[0].FormatOf(isReply), header, body)
	top := r.system.Lattice.Top()
	return view.Message{Subject: subject, IsReply: isReply, Terms: r.terms[:], Body: &r.body, Label: top, Rest: top, Keys: r.keys}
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
