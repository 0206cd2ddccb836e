package fields

import (
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// Covers reports whether every field of body may carry label.
func Covers(terms *config.Terms, body []byte, label labels.Label) bool {
	return new(Finder).Covers(terms, body, label)
}
