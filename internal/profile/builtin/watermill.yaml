about: "Watermill with its NATSMarshaler: message ids, correlation, CQRS and the poison queue"

# A handler whose publish fails is given its input again.
redelivers: true

# Metadata travels in headers. A key that is not named here, or in your release, is left out.
envelopes:
  - subject: ">"
    headers:
      _watermill_message_uuid: &id '/^[^\x00-\x1f@]{0,255}(@[\w-]{0,64})?$/' # any line but an e-mail address
      correlation_id: *id
      name: &name '/^[^\x00-\x1f]{0,255}$/' # a generic type's name holds the import paths of its arguments
      _watermill_delayed_for: "/^[0-9.hmsnuµ-]{1,32}$/"
      _watermill_delayed_until: "/^[0-9TZ:.+-]{20,35}$/"
      _watermill_requeuer_retries: '/^\d{1,9}$/'
      _watermill_requestreply_op_id: *id
      _watermill_requestreply_has_error: "/^[01]$/"
      _watermill_requestreply_error: hidden
      topic_poisoned: *name
      handler_poisoned: *name
      subscriber_poisoned: *name
      reason_poisoned: hidden
    verbatim: ["header:_watermill_message_uuid", "header:correlation_id", "header:_watermill_requestreply_op_id"]

learn:
  signs:
    - {headers: [_watermill_message_uuid]}
