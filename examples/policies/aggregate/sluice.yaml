version: 1
policy: [policy]

services:
  stats:     {clearance: high, holds: high}
  dashboard: {clearance: low}

subjects:
  stats.daily: {level: low}
