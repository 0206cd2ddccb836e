never_release: [email, card, iban, jwt]
secrets:
  address: {label: high}
  token:   {label: high, stable: true}   # orders caches by it
services:
  users:
    clearance: high
    holds: high
    profiles: [nats-micro]
    releases:
      # users opens tokens, so each reply has shapes that a token does not fit.
      - replies: [users.login, users.erase, users.flaky, users.count]
        fields: {field: [id], attempts: number, orders: number}
        headers: {Nats-Service-Error: '/[a-z ]{1,30}/', Retry-After: '/\d{1,4}/'}
      - {replies: users.address}
      - replies: [users.me, users.export]
        fields: {id: number, name: '/[A-Za-z ]{1,30}/', note: '/[A-Za-z .@]{0,40}/'}
      - {subject: orders.find, fields: [user], strict: true}
  billing:
    clearance: high
    holds: low
    profiles: [nats-micro]
    releases:
      - {replies: billing.ship, fields: {shipped: boolean}}
      - {subject: order.shipped, fields: [sku]}
  gateway:   {clearance: low}
  orders:    {clearance: low}
  analytics: {clearance: low}
subjects:
  users.*:       {sealed: {"header:X-Token": token}}
  users.login:   {returns_sealed: {token: token}}
  users.address: {returns_sealed: {address: address}}
  billing.ship:  {sealed: {"header:X-Token": token, address: address}}
