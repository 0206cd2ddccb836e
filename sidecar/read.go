package sidecar

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/crypt"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Reader opens messages from the bus with a keyring, as "sluice read" does. It asks no
// policy: the keys are the only check.
type Reader struct {
	lattice *labels.Lattice
	keys    *crypt.Keys
	seals   *seal.Keys
}

// Reading is what a Reader could open of a message: the whole message, or else its highest view that the
// keyring opens.
type Reading struct {
	// Label and From are "" for a message without a stamp.
	Label, From string
	// IsView is set for a view that leaves something out or has sealed values.
	IsView, WasEncrypted bool
	// Headers holds "Name: value" texts.
	Headers []string
	Payload []byte
}

// NewReader returns a Reader for the messages of a system with that lattice.
func NewReader(lattice *labels.Lattice, ring *keyring.Ring) *Reader {
	return &Reader{lattice, crypt.NewKeys(ring, lattice, func() {}), ring.Seals()}
}

var errMalformed = errors.New("its stamp or its views are malformed, or of a later version")

// Read opens a message. If neither it nor any of its views can be opened, Read returns the label and the
// sender, with an error that says why.
func (r *Reader) Read(ctx context.Context, received *nats.Msg) (Reading, error) {
	m, wellFormed := messageOf(received)
	own, viewLines := wire.CutViews(m.Own)
	views, viewsOK := wire.AppendViews(nil, viewLines)
	size := len(m.Payload)
	for _, view := range views {
		size -= max(view.Trailing, 0)
	}
	if !wellFormed || !viewsOK || size < 0 && len(m.Payload) > 0 {
		return Reading{}, errMalformed
	}
	whole, err := r.readFace(ctx, crypt.Face{Own: own, Lines: m.Lines, Body: m.Payload[:max(size, 0)]})
	if !isAboveKeyring(err) || size < 0 {
		return whole, err
	}
	trailer := m.Payload[size:]
	for _, view := range views {
		lines, linesOK := view.AppendLines(nil, true)
		body, bodyOK := view.AppendBody(nil)
		if view.Trailing >= 0 {
			body, trailer = trailer[:view.Trailing], trailer[view.Trailing:]
		}
		cipherLines, lines := wire.CutCipherLines(lines)
		face := crypt.Face{Own: slices.Concat(view.AppendStamp(nil), cipherLines), Lines: lines, Body: body}
		if !linesOK || !bodyOK {
			return whole, errMalformed
		}
		if reading, err := r.readFace(ctx, face); !isAboveKeyring(err) {
			return reading, err
		}
	}
	return whole, err
}

// isAboveKeyring reports whether err means only that the keyring lacks a private key, so that a lower view is
// worth trying.
func isAboveKeyring(err error) bool {
	missing, ok := errors.AsType[*crypt.MissingKeyError](err)
	return ok && missing.Name != ""
}

func (r *Reader) readFace(ctx context.Context, face crypt.Face) (Reading, error) {
	stamp, err := wire.ParseStamp(face.Own)
	if errors.Is(err, wire.ErrBadStamp) {
		return Reading{}, errMalformed
	}
	reading := Reading{Label: stamp.Label, From: stamp.From, IsView: stamp.View == wire.PartView || stamp.View == wire.SealedView, WasEncrypted: stamp.Encrypted}
	if stamp.Encrypted {
		label, err := r.lattice.Parse(stamp.Label)
		if err != nil {
			return reading, fmt.Errorf("its label is not in sluice.yaml: %w", err)
		}
		if err := new(crypt.Opener).Open(ctx, r.keys, label, wire.Get(face.Own, wire.StampHeader), &face); err != nil {
			return reading, err
		}
	}
	reading.Headers, reading.Payload = headerTexts(face.Lines), face.Body
	return reading, nil
}

// headerTexts returns header lines as "Name: value" texts.
func headerTexts(lines []byte) (texts []string) {
	for line := range strings.Lines(string(lines)) {
		texts = append(texts, strings.TrimSuffix(line, "\r\n"))
	}
	return texts
}
