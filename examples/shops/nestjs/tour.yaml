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
      # The texts of the pipe's and the guard's errors never quote a value.
      - {replies: [users.login, users.erase], fields: [err.message]}
      - {replies: [users.address, users.emails]}
      - replies: [users.me, users.export, users.broken, '{"cmd":"name","version":1}', '{"cmd":"name","version":2}']
        fields: [response.id, response.name, response.note]
      - {replies: [users.flaky, users.count], fields: [response.attempts, response.orders]}
      - {subject: orders.find, fields: [data.user], strict: true}
  billing:
    clearance: high
    holds: low
    profiles: [nestjs]
    releases:
      - {replies: billing.ship, fields: [response.shipped]}
      - {subject: order.shipped, fields: [data.sku]}
  gateway:   {clearance: low}
  orders:    {clearance: low}
  analytics: {clearance: low}
subjects:
  users.*:       {sealed: {"header:X-Token": token}}
  users.login:   {returns_sealed: {response.token: token}}
  users.address: {returns_sealed: {response.address: address}}
  billing.ship:  {sealed: {"header:X-Token": token, data.address: address}}
