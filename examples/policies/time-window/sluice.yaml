version: 1
policy: [policy]

services:
  records: {clearance: high, holds: high}
  support: {clearance: high}

subjects:
  records.>: {level: high}
