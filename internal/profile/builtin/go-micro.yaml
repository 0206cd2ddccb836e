about: "go-micro on NATS: the registry, and the Header of events, calls, streams and errors"

# Your data is under Body, once its subject declares inside: {Body: base64+json}.
# Left out: your own metadata in Header, such as Authorization, an error's text, and a node's own metadata.
releases:
  # A client builds its calls from these. Without a node's protocol, it would fall back to an old codec.
  # Endpoints are definitions in code, and gateways route and check scopes by any part of them.
  - replies: micro.nats.query
    fields:
      name: &name '/^[^\x00-\x1f]{0,255}$/'
      version: *name
      endpoints.>: any
      nodes.id: *name
      nodes.address: *name
      nodes.metadata.protocol: &plugin '/^[\w.-]{0,32}$/'
      nodes.metadata.server: *plugin
      nodes.metadata.transport: *plugin
      nodes.metadata.broker: *plugin
      nodes.metadata.registry: *plugin
      metadata: blank
    verbatim: [version, endpoints.>, nodes.id, nodes.address]

  - subject: [micro.nats.watch, micro.nats.query]
    fields:
      Action: [create, update, delete, get, list]
      Service.name: *name
      Service.version: *name
      Service.endpoints.>: any
      Service.nodes.id: *name
      Service.nodes.address: *name
      Service.nodes.metadata.protocol: *plugin
      Service.nodes.metadata.server: *plugin
      Service.nodes.metadata.transport: *plugin
      Service.nodes.metadata.broker: *plugin
      Service.nodes.metadata.registry: *plugin
      Service.metadata: blank
    verbatim: [Service.version, Service.endpoints.>, Service.nodes.id, Service.nodes.address]

envelopes:
  # An error's reply repeats the Header of its request, so both directions have the same keys.
  - subject: ">"
    replies: ">"
    fields: &header
      Header.Content-Type: &media '/^[\w.+-]{1,127}/[\w.+-]{1,127}$/'
      Header.Accept: *media
      Header.Timeout: '/^\d{1,19}$/'
      Header.Connection: &word '/^[\w.-]{0,32}$/'
      Header.Micro-Protocol: *word
      Header.Micro-ID: &id '/^[\w-]{0,64}$/'
      Header.Micro-Id: *id
      Header.Micro-Stream: *id
      Header.Micro-Topic: *name
      Header.Micro-Service: *name
      Header.Micro-Endpoint: *name
      Header.Micro-Method: *name
      Header.Micro-Target: *name
      Header.Micro-Namespace: *name
      Header.Micro-From-Service: *name
      Header.X-Micro-ID: *id
      Header.X-Micro-Id: *id
      Header.X-Micro-Service: *name
      Header.X-Micro-Endpoint: *name
      Header.X-Micro-Method: *name
      # A handler that calls on with its context sends along the subjects of the call that it serves.
      # The next server puts its own in their place, and has no business with that call's reply subject.
      Header.Local: *name
      Header.Remote: hidden
      Header.Micro-Trace-ID: *id
      Header.Micro-Span-ID: *id
      Header.Traceparent: &parent "/^[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}$/"
      Header.traceparent: *parent
      # A reply without this key is a success.
      Header.Micro-Error: hidden
      Header.X-Micro-Error: hidden
    verbatim: &ids
      - Header.Micro-ID
      - Header.Micro-Id
      - Header.X-Micro-ID
      - Header.X-Micro-Id
      - Header.Micro-Stream
      - Header.Micro-Trace-ID
      - Header.Micro-Span-ID
      - Header.Traceparent
      - Header.traceparent

  # This error is the normal end of a stream.
  - subject: ">"
    replies: ">"
    when: {Header.Micro-Error: EOS}
    fields: {<<: *header, Header.Micro-Error: [EOS], Header.X-Micro-Error: [EOS]}
    verbatim: *ids

learn:
  signs:
    - {subjects: [micro.nats.watch]}
    - {fields: [Header.Micro-ID]}
    - {fields: [Header.Micro-Id]}
  calls: [Header.Micro-Endpoint]
  # The registry's parts are decided above, and a node's own metadata may hold a password.
  withhold: [Header.Micro-Error, Header.X-Micro-Error, Service, nodes, endpoints, metadata]
