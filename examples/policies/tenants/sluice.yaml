version: 1
tags: [acme, globex]
policy: [policy]

services:
  # One front end takes orders for every tenant.
  checkout:      {clearance: low+acme+globex, labelling: declared}
  acme-worker:   {clearance: low+acme}
  globex-worker: {clearance: low+globex}

subjects:
  orders.created: {max: low+acme+globex}
