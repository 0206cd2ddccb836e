package streams

import (
	"bytes"
	"encoding/json"

	"github.com/nats-io/nats-server/v2/server"
)

// IsPublishAck reports whether a body is a stream's answer to a publish, and has nothing else in it.
func IsPublishAck(body []byte) bool {
	var ack server.JSPubAckResponse
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if decoder.Decode(&ack) != nil || decoder.InputOffset() != int64(len(body)) {
		return false
	}
	return ack.PubAck != nil && ack.Stream != "" && (ack.Error != nil || ack.Sequence > 0)
}
