about: "CloudEvents 1.0 and 0.3: the attributes of an event, in structured or binary mode"

# Left out: the attribute "subject", which often names a person or a file, and extensions other than the trace context.
envelopes:
  - subject: ">"
    when: {specversion: &versions ["1.0", "0.3"]}
    fields:
      id: &id '/^[^\x00-\x1f@]{1,255}(@[\w-]{0,64})?$/' # any line but an e-mail address
      source: &uri '/^[^\x00-\x20]{1,400}$/'
      type: &type '/^[^\x00-\x1f]{1,255}$/'
      dataschema: *uri
      schemaurl: *uri
      datacontenttype: &media '/^[\w.+-]{1,127}/[\w!#$&^.+-]{1,127}( ?;[ -~]{1,128})?$/'
      datacontentencoding: &encoding "/^(?i:base64)$/"
      time: &time '/^\d{4}-\d\d-\d\d[Tt][0-9:.]{8,21}([Zz]|[+-]\d\d:\d\d)$/'
      traceparent: &parent "/^[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}$/"
      tracestate: &state "/^[ -~]{0,512}$/"
    verbatim: [id, traceparent]

  - subject: ">"
    headers:
      ce-specversion: *versions
      ce-id: *id
      ce-source: *uri
      ce-type: *type
      ce-dataschema: *uri
      ce-schemaurl: *uri
      ce-datacontenttype: *media
      ce-datacontentencoding: *encoding
      ce-time: *time
      ce-traceparent: *parent
      ce-tracestate: *state
      Content-Type: *media
    verbatim: ["header:ce-id", "header:ce-traceparent"]

learn:
  signs:
    - {fields: [specversion, id, source, type]}
    - {headers: [ce-specversion]}
  calls: [type]
  withhold: [subject]
