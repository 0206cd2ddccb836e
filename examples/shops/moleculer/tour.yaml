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
      # users opens tokens, so each response has shapes that a token does not fit.
      - subject: MOL.RES.>
        fields:
          data.id: number
          data.name: '/[A-Za-z ]{1,30}/'
          data.note: '/[A-Za-z .@]{0,40}/'
          data.customers: number
          data.attempts: number
          data.orders: number
          meta.user.id: number
      # The chunks of a file. In MessagePack they are bytes, which need data: any, and check warns that those could hold a token.
      - {subject: MOL.RES.>, when: {stream: true}, fields: {data.type: [Buffer], data.data: number}}
      - subject: MOL.RES.>
        when: {error.name: ValidationError}
        fields: {error.message: ["Parameters validation error!"], error.data.message: "/The '[a-z]{1,20}' field [a-z ]{1,30}[.]/"}
      - {subject: MOL.REQ.>, when: {action: orders.find}, fields: [params.user], strict: true}
      - {subject: MOL.REQ.>, when: {action: analytics.ingest}, fields: [params.id]}
  billing:
    clearance: high
    holds: low
    profiles: [moleculer]
    releases:
      - {subject: MOL.RES.>, fields: {data.shipped: boolean, meta.user.id: number}}
      - {subject: MOL.EVENT.>, fields: [data.sku, meta.user.id]}
  gateway:   {clearance: low}
  orders:    {clearance: low}
  analytics: {clearance: low}
subjects:
  MOL.REQ.>:   {max: high, sealed: {params.address: address, params.token: token, meta.token: token, meta.email: email}}
  MOL.RES.>:   {max: high, sealed: {data.address: address, data.token: token, meta.token: token, meta.email: email}}
  MOL.EVENT.>: {max: high, sealed: {meta.token: token}}
