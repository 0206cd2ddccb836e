package streams

import "github.com/nats-io/nats-server/v2/server"

// IsAddedByServer reports whether a header is one with which the server says where
// a message comes from. Clients need these with a view as with the whole.
func IsAddedByServer(name []byte) bool {
	switch string(name) {
	case server.JSStream, server.JSSubject, server.JSSequence, server.JSTimeStamp, server.JSLastSequence, server.JSNumPending,
		server.JSUpToSequence, server.JSMsgSize, server.JSPullRequestNatsPinId, server.JSStreamSource, server.ClientInfoHdr:
		return true
	}
	return false
}
