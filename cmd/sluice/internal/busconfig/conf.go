package busconfig

import (
	"fmt"
	"strings"
)

// A newly written configuration listens on this host and port. The port is also the server's default.
const (
	defaultHost = "127.0.0.1"
	defaultPort = "4222"
)

// generatedHeading starts the one file that a later run may replace.
const generatedHeading = "# Written by 'sluice bus-config', which replaces this file on each run."

const serverConf = `# A NATS server for Sluice. This file is yours: 'sluice bus-config' does not touch it again.
# To serve other machines, change listen and add a tls block. For a cluster, give each
# server a copy with its own server_name and a cluster block.

listen: "` + defaultHost + ":" + defaultPort + `"

jetstream {
  store_dir: %s
}

include "` + accountsFile + `"
`

const accountsConf = generatedHeading + `
# It holds public keys and password hashes, and no secret.

accounts {
  # Messages and streams.
  SLUICE {
    jetstream: enabled
    # A reply permission overrides a deny list, so a client that calls itself could
    # otherwise list everyone's subscriptions. Use the SYS account for that.
    mappings: {"$SYS.>": "$SYS.UNAVAILABLE.>"}
    users: [
%s    ]
  }

  # The futures bucket, for sidecars only.
  SLUICE_FUTURES {
    jetstream: enabled
    users: [
%s    ]
  }

  SYS {
    users: [
%s    ]
  }
}

system_account: SYS
`

// directUser is the user of a service without a sidecar. Its replies go to subjects under _SLUICE., and
// allow_responses permits each of those for that one request. No count is set, as a request may have many
// replies.
const directUser = `      # %s, without a sidecar
      {
        user: %s
        password: %s
        permissions: {
          publish: %s
          subscribe: %s
          allow_responses: {max: -1, expires: "2m"}
        }
      }
`

func nkeyUser(public, comment string) string {
	return fmt.Sprintf("      {nkey: %s} # %s\n", quote(public), comment)
}

func (r rule) conf() string {
	text := "{\n"
	if len(r.allow) > 0 {
		text += "            allow: " + list(r.allow) + "\n"
	}
	return text + "            deny: " + list(r.deny) + "\n          }"
}

func list(items []string) string {
	quoted := make([]string, len(items))
	for i, item := range items {
		quoted[i] = quote(item)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

// escapes are those of the server's configuration format, which are not Go's.
var escapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`, "\r", `\r`)

func quote(text string) string { return `"` + escapes.Replace(text) + `"` }
