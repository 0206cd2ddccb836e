secrets:
  address: {label: high}
services:
  users:    {clearance: high, holds: high, releases: [{replies: users.profile, fields: [name]}]}
  billing:  {clearance: high}
  web:      {clearance: low}
  shipping: {clearance: high}
subjects:
  users.profile: {max: high, returns_sealed: {street: address}}
  ship:          {sealed: {to: address}}
