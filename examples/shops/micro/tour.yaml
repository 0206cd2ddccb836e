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
      # The texts of these errors never quote a value.
      - replies: [users.login, users.erase, users.flaky, users.count]
        fields: [field, attempts, orders]
        headers: [Nats-Service-Error, Retry-After]
      - {replies: users.address}
      - {replies: [users.me, users.export], fields: [id, name, note]}
      - {subject: orders.find, fields: [user], strict: true}
  billing:
    clearance: high
    holds: low
    profiles: [nats-micro]
    releases:
      - {replies: billing.ship, fields: [shipped]}
      - {subject: order.shipped, fields: [sku]}
  gateway:   {clearance: low}
  orders:    {clearance: low}
  analytics: {clearance: low}
subjects:
  users.*:       {sealed: {"header:X-Token": token}}
  users.login:   {returns_sealed: {token: token}}
  users.address: {returns_sealed: {address: address}}
  billing.ship:  {sealed: {"header:X-Token": token, address: address}}
