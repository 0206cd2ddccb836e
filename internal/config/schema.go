package config

import _ "embed" // for Schema

// Schema is the JSON Schema of sluice.yaml, for editors. The loader checks
// more: that names are declared, and that entries agree with each other.
//
//go:embed sluice.schema.json
var Schema string
