services:
  lab:   {clearance: high, holds: high}
  ward:  {clearance: high}
  kiosk: {clearance: low}

subjects:
  lab.detect:    {to: lab, max: high, returns: high}
  results.>:     {level: high}
  $KV.records.>: {level: high}
