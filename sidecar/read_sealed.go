package sidecar

import (
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/sidecar/internal/route"
)

// SealedFields says what became of the sealed text in a message.
type SealedFields struct {
	// Opened has the paths that show their values, and NotOpened those that are still sealed.
	Opened    []string `json:"opened,omitempty"`
	NotOpened []string `json:"not_opened,omitempty"`
	// WhyNotOpened is the reason for one of the latter.
	WhyNotOpened string `json:"why_not_opened,omitempty"`
}

// Unseal replaces the sealed text in a reading with its values, at the paths that system
// declares for subject and as far as the keyring opens it.
func (r *Reader) Unseal(system *config.System, subject string, reading *Reading) (fields SealedFields) {
	name := []byte(subject)
	back, isReply := route.Parse(name)
	if isReply {
		name = back.First(new([]byte))
	}
	var lines []byte
	for _, header := range reading.Headers {
		lines = append(append(lines, header...), "\r\n"...)
	}
	terms := system.Terms(name)
	var body format.Body
	body.Reset(terms.FormatOf(isReply), lines, reading.Payload)
	reader := view.Reader{Clearance: system.Lattice.Top(), Keys: r.seals, Never: system.NeverRelease}
	opened := new(view.Opener).Open(&reader, terms, isReply, &body)
	if opened == nil {
		return fields
	}
	if fields.Opened = opened.Paths(); len(opened.Failures) > 0 {
		fields.NotOpened, fields.WhyNotOpened = opened.FailedPaths(), opened.WorstFailure().Cause.Error()
	}
	reading.Headers, reading.Payload = headerTexts(opened.Header), opened.Body
	return fields
}
