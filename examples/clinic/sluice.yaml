version: 1
levels: [low, high]

services:
  service:      {clearance: low}
  lab:          {clearance: high, holds: high, labelling: tracked}
  proxy:        {clearance: high, labelling: tracked}
  patient-1:    {clearance: high}
  patient-2:    {clearance: low}
  doctor:       {clearance: high}
  receptionist: {clearance: low}

subjects:
  service.produce: {to: service}
  lab.detect:      {to: lab, returns: high}
  proxy.publish:   {to: proxy}

  # Anyone's signal may carry a high result. Who hears it is decided at run time.
  signal.*:            {max: high}
  signal.patient-1:    {to: patient-1}
  signal.patient-2:    {to: patient-2}
  signal.doctor:       {to: doctor}
  signal.receptionist: {to: receptionist}
