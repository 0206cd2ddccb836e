about: "NestJS microservices: requests, replies, streams of replies, events and errors"

# The last of several replies may be an envelope alone. An error is an object or text.
envelopes:
  - replies: ">"
    fields:
      id: &id "/^[A-Za-z0-9_-]{1,36}$/"
      isDisposed: boolean
      status: [error]
      err: hidden
      err.message: hidden
      err.status: &code '/^(\d{1,6}|[A-Za-z][A-Za-z_-]{0,31})$/'
      err.statusCode: *code
      err.code: *code

  # A server routes by the subject. It needs pattern only to know the packet for its own.
  - subject: ">"
    fields: {id: *id, pattern: hidden}

learn:
  signs:
    - {fields: [id, isDisposed]}
    - {fields: [pattern, data]}
  withhold: [err]
