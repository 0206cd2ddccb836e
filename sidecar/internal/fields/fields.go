// Package fields finds out which declared fields a body may hold.
package fields

import "github.com/sluice/sluice/internal/fields"

// MaxDepth is the nesting beyond which a body counts as holding every field.
const MaxDepth = fields.MaxDepth

// Finder is [fields.Finder].
type Finder = fields.Finder
