never_release: [email, card, iban, jwt]
secrets:
  address: {label: high}
  token:   {label: high, stable: true}   # orders caches by it
services:
  users:
    clearance: high
    holds: high
    profiles: [nestjs]
    releases:
      # users opens tokens, so each reply has shapes that a token does not fit.
      - {replies: [users.login, users.erase], fields: {err.message: '/[A-Za-z ]{1,30}/'}}
      - {replies: [users.address, users.emails]}
      - replies: [users.me, users.export, users.broken, '{"cmd":"name","version":1}', '{"cmd":"name","version":2}']
        fields: {response.id: number, response.name: '/[A-Za-z ]{1,30}/', response.note: '/[A-Za-z .@]{0,40}/'}
      - {replies: [users.flaky, users.count], fields: {response.attempts: number, response.orders: number}}
      - {subject: orders.find, fields: [data.user], strict: true}
  billing:
    clearance: high
    holds: low
    profiles: [nestjs]
    releases:
      - {replies: billing.ship, fields: {response.shipped: boolean}}
      - {subject: order.shipped, fields: [data.sku]}
  gateway:   {clearance: low}
  orders:    {clearance: low}
  analytics: {clearance: low}
subjects:
  users.*:       {sealed: {"header:X-Token": token}}
  users.login:   {returns_sealed: {response.token: token}}
  users.address: {returns_sealed: {response.address: address}}
  billing.ship:  {sealed: {"header:X-Token": token, data.address: address}}
