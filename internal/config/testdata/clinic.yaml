# Every key, once.
version: 1
levels: [low, high]
tags: [phi, eu]
policy: [policy, "https://bundles.example/clinic.tar.gz"]
api_prefixes: [JS.archive.API]

services:
  lab:     {clearance: high, holds: high}
  relay:   {clearance: high, labelling: tracked}
  billing: {clearance: high+phi, labelling: declared, show_labels: true}
  kiosk:   {clearance: low, mode: audit}
  board:
    clearance: low
    wrapped: false
    publishes: []
    subscribes: [café.menu, news.>]

subjects:
  lab.detect:     {to: lab, returns: high}
  ward.results.>: {level: high}
  ward.*.paris:   {level: low+eu}
  clinic.notes:   {max: high+phi}
  clinic.admit:   {params: {diagnosis: high+phi, patient.name: high}}
  $KV.records.>:  {level: high}
