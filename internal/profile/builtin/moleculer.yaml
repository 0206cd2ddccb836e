about: "Moleculer 0.13 to 0.15: discovery, heartbeats, calls, events, streams and errors"

# Subjects start with MOL, or MOL-namespace, and end in a node id that may hold dots.
# For MessagePack, declare the subjects as MOL.>: {format: msgpack}.
# Left out: your own meta and headers, settings other than routes, metadata,
# the node's addresses and configuration, an error's stack and data.
releases:
  - subject: ["*.DISCOVER", "*.DISCOVER.>", "*.DISCONNECT"]
    when: &protocol {ver: ["3", "4", "5"]}
    fields: &sender
      sender: &node '/^[^\x00-\x20]{1,255}$/'
    verbatim: [sender]

  - subject: "*.HEARTBEAT"
    when: *protocol
    fields:
      <<: *sender
      cpu: number
      cpuSeq: number
      seq: number
      instanceID: &id "/^[A-Za-z0-9_.:+/=#-]{1,128}$/"
    verbatim: [sender, instanceID]

  - subject: ["*.PING", "*.PING.>", "*.PONG.>"]
    when: *protocol
    fields: {<<: *sender, id: *id, time: number, arrived: number}
    verbatim: &ids [sender, id]

  # Definitions are code, and other nodes act on any part of them: a gateway checks a login only if
  # it sees the action's auth. Settings often hold keys, so only those that gateways route by go out.
  - subject: ["*.INFO", "*.INFO.>"]
    when: *protocol
    fields:
      <<: *sender
      instanceID: *id
      seq: number
      hostname: '/^[^\x00-\x1f]{0,255}$/' # the latency strategy groups nodes by it
      client.type: &version '/^[\w.+ -]{0,64}$/'
      client.version: *version
      client.langVersion: *version
      services.name: &name '/^[^\x00-\x1f]{0,255}$/'
      services.fullName: *name
      services.version: *name
      services.actions.>: any
      services.events.>: any
      services.settings.$noVersionPrefix: any
      services.settings.rest: any
      services.settings.graphql: any
      services.settings.graphql.>: any
    verbatim: [sender, instanceID, services.actions.>, services.events.>, services.settings.graphql, services.settings.graphql.>]

  # A caller waits for ever by default, so an error always reaches it.
  # Each further part of an error has its own entry, so that one which does not fit its shape is left out alone.
  - subject: "*.RES.>"
    when: &failed {<<: *protocol, success: false}
    fields: &error
      <<: *sender
      id: *id
      stream: boolean
      seq: number
      error.message: hidden
      error.data.action: hidden # a caller cannot rebuild a timeout without data
    verbatim: *ids
  - subject: "*.RES.>"
    when: *failed
    fields: {<<: *error, error.retryable: boolean, error.nodeID: *node}
    verbatim: [sender, id, error.nodeID]
  - subject: "*.RES.>"
    when: *failed
    fields:
      <<: *error
      # A code such as 42P01 or auth/expired, with too few digits for an account or a card.
      error.name: &code '/^-?\d{0,6}([A-Za-z_$][A-Za-z_.:/-]{0,63}(\d{1,6}[A-Za-z_.:/-]{0,47}){0,2})?$/'
    verbatim: *ids
  - {subject: "*.RES.>", when: *failed, fields: {<<: *error, error.type: *code}, verbatim: *ids}
  - {subject: "*.RES.>", when: *failed, fields: {<<: *error, error.code: *code}, verbatim: *ids}

  # The caller builds the text of these errors again from their data, so the data is released.
  - subject: "*.RES.>"
    when:
      <<: *failed
      error.name: [ServiceNotFoundError, ServiceNotAvailableError, RequestTimeoutError, RequestSkippedError, RequestRejectedError, QueueIsFullError, MaxCallLevelError]
    fields: {<<: *error, error.data.action: *name, error.data.nodeID: *node, error.data.level: number}
    verbatim: [sender, id, error.data.nodeID]

  # Which field broke which rule. The value, and the text that may quote it, stay out.
  - subject: "*.RES.>"
    when: {<<: *failed, error.name: ValidationError}
    fields:
      <<: *error
      error.data.type: *code
      error.data.field: '/^[\w$.\[\]-]{0,128}$/'
      error.data.message: hidden
      error.data.action: *name
      error.data.nodeID: *node
    verbatim: [sender, id, error.data.nodeID]

envelopes:
  - subject: "*.RES.>"
    fields:
      <<: &call
        <<: [*protocol, *sender]
        id: *id
        stream: boolean
        seq: number
        meta.$streamObjectMode: boolean
        headers.$streamObjectMode: boolean
      success: boolean
      # moleculer-web makes its HTTP response from these.
      meta.$statusCode: '/^\d{3}$/'
      meta.$responseType: '/^[\w.+-]{1,127}(/[\w.+-]{1,127})?(; ?[\w-]{1,32}="?[\w.+-]{1,70}"?){0,3}$/'
    verbatim: *ids

  - subject: ["*.REQ.>", "*.REQB.>"]
    fields:
      <<:
        - *call
        - &context
          parentID: *id
          # A gateway takes this from its client's X-Request-Id. It may be any line but an e-mail address.
          requestID: '/^[^\x00-\x1f@]{0,255}(@[\w-]{0,64})?$/'
          caller: *name
          level: number
          tracing: boolean
      action: *name
      timeout: number
      metrics: boolean # 0.13's name for tracing
      # Without these, an upload that broke off would look complete.
      meta.$streamError.message: hidden
      headers.$streamError.message: hidden
    verbatim: &trace [sender, id, parentID, requestID]

  - subject: ["*.EVENT.>", "*.EVENTB.>"]
    fields:
      <<: [*protocol, *sender, *context]
      id: *id
      event: *name
      groups: *name
      broadcast: boolean
      needAck: boolean
    verbatim: *trace

learn:
  signs:
    - {subjects: ["*.DISCOVER", "*.HEARTBEAT", "*.REQ.>"]}
    - {fields: [ver, sender, cpu]}
  addresses: ["*.REQ.>", "*.RES.>", "*.EVENT.>", "*.DISCOVER.>", "*.INFO.>", "*.PING.>", "*.PONG.>"]
  # Any node may come to address any other, so lists of subjects would only repeat the log.
  lists: false
  calls: [action, event]
  requests: ["*.REQ.>", "*.REQB.>"]
  withhold: [error]
