package reference

import (
	"context"
	"encoding/json"
	"sync"

	"github.com/bufbuild/protocompile"
	"github.com/tinylib/msgp/msgp"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"
)

// protobuf is the format of the files whose bodies are protobuf.
const protobuf = "test.Doc"

const docProto = `syntax = "proto3";
package test;
message Doc {
  optional string id = 1;
  optional string kind = 2;
  optional string name = 3;
  optional string card = 4;
  optional int32 n = 5;
  optional bool ok = 6;
  repeated string tags = 7;
  map<string, string> attrs = 8;
  Doc meta = 9;
  repeated Doc items = 10;
}
`

var docDescriptor = sync.OnceValue(func() protoreflect.MessageDescriptor {
	source := &protocompile.SourceResolver{Accessor: protocompile.SourceAccessorFromMap(map[string]string{"doc.proto": docProto})}
	files, err := (&protocompile.Compiler{Resolver: source}).Compile(context.Background(), "doc.proto")
	if err != nil {
		panic(err)
	}
	return files[0].Messages().Get(0)
})

// encode and decode use other libraries than Sluice's own reader.
func encode(format string, body any) ([]byte, error) {
	switch format {
	case "msgpack":
		return msgp.AppendIntf(nil, body)
	case protobuf:
		doc := dynamicpb.NewMessage(docDescriptor())
		if err := protojson.Unmarshal([]byte(asJSON(body)), doc); err != nil {
			return nil, err
		}
		return proto.MarshalOptions{Deterministic: true}.Marshal(doc)
	}
	return json.Marshal(body)
}

func decode(format string, payload []byte) (body any, err error) {
	switch format {
	case "msgpack":
		if body, _, err = msgp.ReadIntfBytes(payload); err == nil {
			payload = []byte(asJSON(body)) // which makes every number a float64
		}
	case protobuf:
		doc := dynamicpb.NewMessage(docDescriptor())
		if err = proto.Unmarshal(payload, doc); err == nil {
			payload, err = protojson.Marshal(doc)
		}
	}
	if err != nil {
		return nil, err
	}
	body = nil
	err = json.Unmarshal(payload, &body)
	return body, err
}
