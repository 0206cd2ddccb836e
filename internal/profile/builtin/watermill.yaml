about: "Watermill with its NATSMarshaler: message ids, correlation, CQRS and the poison queue"

# A handler whose publish fails is given its input again.
redelivers: true

# Metadata travels in headers. A key that is not named here, or in your release, is left out.
envelopes:
  - subject: ">"
    headers:
      _watermill_message_uuid: &id "/^[A-Za-z0-9_-]{0,64}$/"
      correlation_id: *id
      name: &name "/^[A-Za-z0-9_.*>:/ -]{0,128}$/"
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

learn:
  signs:
    - {headers: [_watermill_message_uuid]}
