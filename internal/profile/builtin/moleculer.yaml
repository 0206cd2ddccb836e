about: "Moleculer 0.14 and 0.15: discovery, heartbeats, calls, events and errors"

# Subjects start with MOL, or MOL-namespace, and end in a node id that may hold dots.
# For MessagePack, declare the subjects as MOL.>: {format: msgpack}.
# Left out: meta, headers, service settings and metadata, an action's parameter schema,
# strategy and retry policy, the node's addresses and configuration, an error's stack and data.
releases:
  - subject: ["*.DISCOVER", "*.DISCOVER.>", "*.DISCONNECT"]
    when: &protocol {ver: ["4", "5"]}
    fields: &sender
      sender: &node "/^[A-Za-z0-9_.:#-]{1,128}$/"

  - subject: "*.HEARTBEAT"
    when: *protocol
    fields: {<<: *sender, cpu: number}

  - subject: ["*.PING", "*.PING.>", "*.PONG.>"]
    when: *protocol
    fields:
      <<: *sender
      id: &id "/^[A-Za-z0-9_-]{1,64}$/"
      time: number
      arrived: number

  - subject: ["*.INFO", "*.INFO.>"]
    when: *protocol
    fields: &info
      <<: *sender
      instanceID: *id
      seq: number
      client.type: *id
      client.version: &version '/^v?\d[0-9A-Za-z.+-]{0,31}$/'
      client.langVersion: *version
      services.name: &name "/^[A-Za-z0-9_$.:*?#/-]{1,128}$/"
      services.fullName: *name
      services.version: *name
      services.settings.$noVersionPrefix: boolean
      services.actions.*.name: *name
      services.actions.*.rawName: *name
      services.actions.*.visibility: [published, public, protected, private]
      services.actions.*.timeout: number
      services.events.*.name: *name
      services.events.*.group: *name

  # The routes that an API gateway builds. They stand apart so that an odd one costs only the routes.
  - subject: ["*.INFO", "*.INFO.>"]
    when: *protocol
    fields:
      <<: *info
      services.settings.rest: &route "/^([A-Z*]{1,7} +)?[A-Za-z0-9_.:*?/-]{0,128}$/"
      services.actions.*.rest: *route
      services.actions.*.rest.method: *route
      services.actions.*.rest.path: *route

  # A caller waits for ever by default, so an error always reaches it, even with an odd name or code.
  - subject: "*.RES.>"
    when: &failed {<<: *protocol, success: false}
    fields: &error
      <<: *sender
      id: *id
      stream: boolean
      seq: number
      error.message: hidden
      error.data.action: hidden # a caller cannot rebuild a timeout without data
  - subject: "*.RES.>"
    when: *failed
    fields:
      <<: *error
      error.name: &word "/^[A-Za-z][A-Za-z_]{0,47}$/"
      error.type: *word
      error.code: '/^(\d{1,6}|[A-Z][A-Z_]{0,31})$/'
      error.retryable: boolean
      error.nodeID: *node

envelopes:
  - subject: "*.RES.>"
    fields:
      <<: [*protocol, *sender]
      id: *id
      success: boolean
      stream: boolean
      seq: number

  - subject: ["*.REQ.>", "*.REQB.>"]
    fields:
      <<: &context
        <<: [*protocol, *sender]
        id: *id
        parentID: *id
        requestID: *id
        caller: *name
        level: number
        tracing: boolean
      action: *name
      timeout: number
      stream: boolean
      seq: number

  - subject: ["*.EVENT.>", "*.EVENTB.>"]
    fields:
      <<: *context
      event: *name
      groups: *name
      broadcast: boolean
      needAck: boolean

learn:
  signs:
    - {subjects: ["*.DISCOVER", "*.HEARTBEAT", "*.REQ.>"]}
    - {fields: [ver, sender, cpu]}
  addresses: ["*.REQ.>", "*.RES.>", "*.EVENT.>", "*.DISCOVER.>", "*.INFO.>", "*.PING.>", "*.PONG.>"]
  # Any node may come to address any other, so lists of subjects would only repeat the log.
  lists: false
  withhold: [meta, headers, error]
