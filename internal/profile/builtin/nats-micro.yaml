about: "The NATS service API: ping, info and stats"

# The description and all metadata arrive empty, and each endpoint's own stats in data are left out.
# An error reply needs nothing here, as every view keeps its code.
releases:
  - replies: [$SRV.PING, $SRV.PING.>]
    fields: &identity
      type: [io.nats.micro.v1.ping_response]
      name: &name "/^[A-Za-z0-9_-]{1,255}$/"
      id: *name
      version: '/^\d{1,20}\.\d{1,20}\.\d{1,20}([-+][0-9A-Za-z.+-]{1,128})?$/'
      metadata: blank
    verbatim: [id, version]

  - replies: [$SRV.INFO, $SRV.INFO.>]
    fields:
      <<: *identity
      type: [io.nats.micro.v1.info_response]
      description: blank
      endpoints.name: *name
      endpoints.subject: &subject '/^[^\x00-\x20]{0,255}$/'
      endpoints.queue_group: *subject
      endpoints.metadata: blank
    verbatim: [id, version]

  - replies: &stats [$SRV.STATS, $SRV.STATS.>]
    fields: &counts
      <<: *identity
      type: [io.nats.micro.v1.stats_response]
      started: '/^\d{4}-\d\d-\d\dT[0-9:.]{8,18}(Z|[+-]\d\d:\d\d)?$/'
      endpoints.name: *name
      endpoints.subject: *subject
      endpoints.queue_group: *subject
      endpoints.num_requests: number
      endpoints.num_errors: number
      endpoints.processing_time: number
      endpoints.average_processing_time: number
      endpoints.last_error: hidden
    verbatim: [id, version]

  # A service that has had no error must not seem to have had one.
  - replies: *stats
    fields: {<<: *counts, endpoints.last_error: [""]}
    verbatim: [id, version]

learn:
  signs:
    - {subjects: $SRV.>}
  addresses: [$SRV.>]
