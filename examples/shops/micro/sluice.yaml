services:
  users:     {clearance: high, holds: high, mode: audit}
  billing:   {clearance: high, mode: audit}
  gateway:   {clearance: low, mode: audit}
  orders:    {clearance: low, mode: audit}
  analytics: {clearance: low, mode: audit}
