envelopes:
  - subject: ">"
    fields: {id: "/[a-z0-9]+/", note: hidden, data: blank}
    headers: {Kind: [call, event]}
