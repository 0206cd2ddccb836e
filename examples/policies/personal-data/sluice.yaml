version: 1
tags: [pii]
policy: [policy]

services:
  helpdesk:  {clearance: high+pii, labelling: declared}
  agent:     {clearance: high+pii}
  analytics: {clearance: low}

subjects:
  # Most tickets are low. max leaves room for those that classify raises.
  tickets.>: {max: high+pii}
