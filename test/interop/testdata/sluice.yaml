services:
  lab:   {clearance: high, holds: high}
  ward:  {clearance: high}
  kiosk: {clearance: low}

subjects:
  lab.detect:    {to: lab, max: high, returns: high}
  results.>:     {level: high}
  $KV.records.>: {level: high}
  $O.scans.>:    {level: high}
  # The ward's mark rises, and then all that it asks is high.
  scanner.echo:  {to: lab, max: high}
  $SRV.>:        {max: high}
