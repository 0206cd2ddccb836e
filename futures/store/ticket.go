package store

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"time"
)

// Ticket is the right to resolve one future. Ids are public, so only a ticket
// that came from [Store.Open] resolves anything.
type Ticket struct {
	ID string
	// Context is the label of the call's context.
	Context  string
	Deadline time.Time

	// revision is that of the pending record, which a completion replaces.
	revision uint64
	// called is a hash of the subject that was called, or "" if the call did not bind it.
	called string
}

// IsFor reports whether the ticket was issued for a call on subject, with BindsSubject set.
func (t Ticket) IsFor(subject string) bool { return t.called == hashOfSubject(subject) }

func hashOfSubject(subject string) string {
	const size = 16
	sum := sha256.Sum256([]byte(subject))
	return string(sum[:size])
}

// encryptTicket returns the id followed by the encrypted rest, as one subject token.
func (s *Store) encryptTicket(ticket Ticket) (string, error) {
	plain := binary.AppendUvarint(nil, ticket.revision)
	plain = binary.AppendUvarint(plain, uint64(ticket.Deadline.UnixMilli()))
	if plain = appendField(plain, ticket.Context); ticket.called != "" {
		plain = appendField(plain, ticket.called)
	}
	encrypted, err := s.keys.Load().encrypt(forTicket, ticket.ID, plain)
	if err != nil {
		return "", err
	}
	return ticket.ID + base64.RawURLEncoding.EncodeToString(encrypted), nil
}

// Open verifies a ticket that [Store.Begin] issued, in this process or any other
// with the same keys. It does no I/O. A forged ticket gives [ErrTampered].
func (s *Store) Open(ticket string) (Ticket, error) {
	if len(ticket) < idLength {
		return Ticket{}, ErrTampered
	}
	id := ticket[:idLength]
	encrypted, err := base64.RawURLEncoding.Strict().DecodeString(ticket[idLength:])
	if err != nil {
		return Ticket{}, ErrTampered
	}
	plain, err := s.keys.Load().decrypt(forTicket, id, encrypted)
	if err != nil {
		return Ticket{}, err
	}
	in := fields{rest: plain}
	opened := Ticket{ID: id, revision: in.number(), Deadline: time.UnixMilli(int64(in.number())), Context: string(in.field())}
	if len(in.rest) > 0 {
		opened.called = string(in.field())
	}
	if !in.finished() {
		return Ticket{}, errUnknownFormat
	}
	return opened, nil
}
