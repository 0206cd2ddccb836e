about: "The NATS service API: ping, info and stats"

# Left out: the description, all metadata, and each endpoint's own stats in data.
# An error reply needs nothing here, as every view keeps its code.
releases:
  - replies: [$SRV.PING, $SRV.PING.>]
    fields: &identity
      type: [io.nats.micro.v1.ping_response]
      name: &name "/^[A-Za-z0-9_-]{1,64}$/"
      id: *name
      version: '/^\d{1,6}\.\d{1,6}\.\d{1,6}([-+][0-9A-Za-z.+-]{1,48})?$/'

  - replies: [$SRV.INFO, $SRV.INFO.>]
    fields:
      <<: *identity
      type: [io.nats.micro.v1.info_response]
      endpoints.name: *name
      endpoints.subject: &subject "/^[!-~]{0,128}$/"
      endpoints.queue_group: *subject

  - replies: [$SRV.STATS, $SRV.STATS.>]
    fields:
      <<: *identity
      type: [io.nats.micro.v1.stats_response]
      started: '/^\d{4}-\d\d-\d\dT[0-9:.]{8,18}(Z|[+-]\d\d:\d\d)$/'
      endpoints.name: *name
      endpoints.subject: *subject
      endpoints.queue_group: *subject
      endpoints.num_requests: number
      endpoints.num_errors: number
      endpoints.processing_time: number
      endpoints.average_processing_time: number
      endpoints.last_error: hidden

learn:
  signs:
    - {subjects: $SRV.>}
  addresses: [$SRV.>]
