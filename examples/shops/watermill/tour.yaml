never_release: [email, card, iban, jwt]
protos: [shoppb/shop.proto]
secrets:
  email: {label: high, stable: true, form: email}   # orders knows a returning payer by it
  token: {label: high}
services:
  users:
    clearance: high
    holds: high
    profiles: [watermill]
    releases:
      - {subject: order_checked, fields: [user, cents]}
      - {subject: plans, fields: [To.Plan, To.Plans]}
      - {subject: cancel_orders, fields: [user], strict: true}
      - {subject: count, fields: [User], headers: [role], strict: true}
      # users opens tokens, so its replies have shapes that a token does not fit.
      - subject: users_replies
        fields: {ID: number, Name: '/[A-Za-z ]{0,30}/'}
        headers: &error {_watermill_requestreply_error: '/[a-z ]{1,30}/'}
      - {subject: users_replies, body: ["null"], headers: *error}   # a nil result
  billing:
    clearance: high
    holds: low
    profiles: [watermill]
    releases:
      - {subject: [receipt_sent, poisoned], fields: [user, cents, paid]}
  gateway:   {clearance: low}
  orders:    {clearance: low}
  analytics: {clearance: low}
subjects:
  order_checked: {format: shop.Order, view: low, sealed: {payer: email}}
  receipt_due:   {format: shop.Order, sealed: {payer: email}}
  receipt_sent:  {format: shop.Order}
  poisoned:      {format: shop.Order, view: low, sealed: {payer: email}}
  users_replies: {view: low, sealed: {Token: token}}
  whoami:        {sealed: {"header:token": token}}
  erase:         {sealed: {"header:token": token}}
