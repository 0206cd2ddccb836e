version: 1
levels: [test, staging, production]
policy: [policy]

services:
  fuzzer: {clearance: test}
  canary: {clearance: staging, holds: staging}
  shop:   {clearance: production, holds: production}

subjects:
  orders.>: {max: production}
