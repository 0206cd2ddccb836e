never_release: [email, card, iban, jwt]
secrets:
  address: {label: high}
  email:   {label: high, form: email}
  token:   {label: high, stable: true}   # orders caches by it
services:
  users:
    clearance: high
    holds: high
    profiles: [moleculer]
    releases:
      - subject: MOL.RES.>
        fields: [data.id, data.name, data.note, data.customers, data.attempts, data.orders, meta.user.id]
      # The chunks of a file: bytes in MessagePack, and a type and an array in JSON.
      - {subject: MOL.RES.>, when: {stream: true}, fields: {data: any, data.type: [Buffer], data.data: number}}
      # The texts of this shop's rules never quote a value.
      - {subject: MOL.RES.>, when: {error.name: ValidationError}, fields: [error.message, error.data.message]}
      - {subject: MOL.REQ.>, when: {action: orders.find}, fields: [params.user], strict: true}
      - {subject: MOL.REQ.>, when: {action: analytics.ingest}, fields: [params.id]}
  billing:
    clearance: high
    holds: low
    profiles: [moleculer]
    releases:
      - {subject: MOL.RES.>, fields: [data.shipped, meta.user.id]}
      - {subject: MOL.EVENT.>, fields: [data.sku, meta.user.id]}
  gateway:   {clearance: low}
  orders:    {clearance: low}
  analytics: {clearance: low}
subjects:
  MOL.REQ.>:   {max: high, sealed: {params.address: address, params.token: token, meta.token: token, meta.email: email}}
  MOL.RES.>:   {max: high, sealed: {data.address: address, data.token: token, meta.token: token, meta.email: email}}
  MOL.EVENT.>: {max: high, sealed: {meta.token: token}}
