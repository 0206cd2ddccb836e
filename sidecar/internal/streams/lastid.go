package streams

import (
	"bytes"
	"encoding/json"

	"github.com/nats-io/nats-server/v2/server"
)

// A stream that refuses a publish over Nats-Expected-Last-Msg-Id names the id that it
// has, in an answer without a label. That id is the last writer's data.

// ExpectsLastID reports whether a message's header lines can draw that answer.
func ExpectsLastID(lines []byte) bool {
	return bytes.Contains(lines, []byte(server.JSExpectedLastMsgId))
}

// IsEchoed reports whether a stream's ack, which has no stamp, would repeat text from
// a message's header lines. Its reply subject must then be fit for the whole message.
func IsEchoed(lines []byte) bool { return bytes.Contains(lines, []byte(server.JSBatchId)) }

// WithoutLastID takes the id out of such an answer, and returns any other as it is.
func WithoutLastID(answer []byte) []byte {
	const description = "wrong last msg ID"
	if !bytes.HasPrefix(answer, []byte(`{"error":`)) || !bytes.Contains(answer, []byte(description)) {
		return answer
	}
	var ack server.JSPubAckResponse
	if json.Unmarshal(answer, &ack) != nil || !server.IsNatsErr(ack.Error, server.JSStreamWrongLastMsgIDErrF) {
		return answer
	}
	ack.Error.Description = description
	cut, _ := json.Marshal(ack) // it was just decoded
	return cut
}
