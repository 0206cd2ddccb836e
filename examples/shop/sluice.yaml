services:
  users:
    clearance: high
    holds: high
    releases:
      - {replies: users.profile, fields: [id, name]}
  billing: {clearance: high}
  web:     {clearance: low}
