about: "CloudEvents 1.0: the attributes of an event, in structured or binary mode"

# Left out: extensions, and the attribute "subject", which often names a person or a file.
envelopes:
  - subject: ">"
    when: {specversion: "1.0"}
    fields:
      id: &id "/^[A-Za-z0-9_.:-]{1,64}$/"
      source: &uri "/^[A-Za-z0-9_.:/~%#-]{1,128}$/"
      type: *uri
      dataschema: *uri
      datacontenttype: &media "/^[a-z]{1,16}/[a-z0-9.+-]{1,64}(; ?charset=[A-Za-z0-9-]{1,16})?$/"
      time: &time '/^\d{4}-\d\d-\d\dT[0-9:.]{8,18}(Z|[+-]\d\d:\d\d)$/'

  - subject: ">"
    headers:
      ce-specversion: ["1.0"]
      ce-id: *id
      ce-source: *uri
      ce-type: *uri
      ce-dataschema: *uri
      ce-datacontenttype: *media
      ce-time: *time
      Content-Type: *media

learn:
  signs:
    - {fields: [specversion, id, source, type]}
    - {headers: [ce-specversion]}
  withhold: [subject, data_base64]
