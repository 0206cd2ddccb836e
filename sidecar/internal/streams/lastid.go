package streams

import (
	"bytes"
	"encoding/json"

	"github.com/nats-io/nats-server/v2/server"
)

// When a stream refuses a publish because of Nats-Expected-Last-Msg-Id, its error quotes the id of the last
// message. That id is the last writer's data, and the error has no label.

// ExpectsLastID reports whether a message's header lines can draw that answer.
func ExpectsLastID(lines []byte) bool {
	return bytes.Contains(lines, []byte(server.JSExpectedLastMsgId))
}

// IsEchoed reports whether a stream's ack would repeat text from these header lines. The ack has no stamp, so
// the reply subject must then be allowed to carry the whole message's label.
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
