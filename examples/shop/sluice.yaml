secrets:
  address: {label: high}
services:
  users:    {clearance: high, holds: high, releases: [{replies: users.profile, fields: [name]}]}
  billing:  {clearance: high}
  web:      {clearance: low}
  shipping: {clearance: high}
subjects:
  users.profile: {returns_sealed: {street: address}}
  ship:          {sealed: {to: address}}
