about: "NestJS microservices: requests, replies, streams of replies, events and errors"

# The last of several replies may be an envelope alone. An error is an object or text.
envelopes:
  - replies: ">"
    fields:
      id: '/^[^\x00-\x1f@]{0,256}(@[\w-]{0,64})?$/' # the caller chose it: any line but an e-mail address
      isDisposed: boolean
      # A client takes a reply without this key for the end of the stream, or for no answer.
      response: blank
      status: [error]
      err: hidden
      err.message: hidden
      # A code such as P2002 or auth/expired, with too few digits for an account or a card.
      err.status: &code '/^-?\d{0,6}([A-Za-z_$][A-Za-z_.:/-]{0,63}(\d{1,6}[A-Za-z_.:/-]{0,47}){0,2})?$/'
      err.statusCode: *code
      err.code: *code
    verbatim: [id]

  # A server routes by the subject. It needs pattern only to recognise the packet as one from NestJS.
  - subject: ">"
    fields: {id: "/^[A-Za-z0-9_-]{1,64}$/", pattern: hidden}
    verbatim: [id]

learn:
  signs:
    - {fields: [id, isDisposed]}
    - {fields: [pattern, data]}
  withhold: [err]
