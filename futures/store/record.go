package store

import (
	"encoding/base32"
	"encoding/binary"
	"strings"
	"time"
)

const (
	idAlphabet = "abcdefghijklmnopqrstuvwxyz234567"
	idBytes    = 16
	idLength   = 26
)

var idEncoding = base32.NewEncoding(idAlphabet).WithPadding(base32.NoPadding)

func newID() string { return idEncoding.EncodeToString(randomBytes(idBytes)) }

func isID(text string) bool { return len(text) == idLength && strings.Trim(text, idAlphabet) == "" }

// kind is the first field of a record. The numbers are stored.
type kind uint64

const (
	kindPending  kind = 1
	kindResolved kind = 2
	// kindAnnex is a second record, which holds the sender, subject and rule or own headers when they do not
	// fit in one message beside a very large value.
	kindAnnex kind = 3
	// kindEncrypted is stored in place of kindResolved if the value is itself ciphertext.
	kindEncrypted kind = 4
)

// pendingPadding makes a pending record larger than the failure that may have to
// replace it. A full bucket still takes a write that makes it smaller.
const pendingPadding = 96

// record is a future as it is stored, encrypted, under one key of the bucket. While it is pending, its Label
// is the label of the context in which the call was made.
type record struct {
	Value
	kind     kind
	deadline time.Time
	annex    string // the id of the record that holds From, Subject and Rule
}

// encode writes three varints, then seven fields, each after its length.
func (r record) encode() []byte {
	var deadline int64
	if r.kind == kindPending {
		deadline, r.Payload = r.deadline.UnixMilli(), make([]byte, pendingPadding)
	}
	if r.kind == kindResolved && r.Encrypted {
		r.kind = kindEncrypted
	}
	out := make([]byte, 0, 128+len(r.Header)+len(r.Payload))
	out = binary.AppendUvarint(out, uint64(r.kind))
	out = binary.AppendUvarint(out, uint64(r.Code))
	out = binary.AppendUvarint(out, uint64(deadline))
	for _, text := range []string{r.Label, r.From, r.Subject, r.ruleOrOwn(), r.annex} {
		out = appendField(out, text)
	}
	return appendField(appendField(out, r.Header), r.Payload)
}

// ruleOrOwn returns the content of one stored field, which holds Rule for a failure and Own for a value. A
// release that does not know Own reads that field only for a failure, so it is not confused.
func (r record) ruleOrOwn() string {
	if r.Code == 0 {
		return string(r.Own)
	}
	return r.Rule
}

func decodeRecord(plain []byte) (record, error) {
	in := fields{rest: plain}
	var r record
	r.kind, r.Code, r.deadline = kind(in.number()), int(in.number()), time.UnixMilli(int64(in.number()))
	for _, text := range []*string{&r.Label, &r.From, &r.Subject, &r.Rule, &r.annex} {
		*text = string(in.field())
	}
	if r.Code == 0 && r.Rule != "" {
		r.Own, r.Rule = []byte(r.Rule), ""
	}
	r.Header, r.Payload = in.field(), in.field()
	if r.kind == kindEncrypted {
		r.kind, r.Encrypted = kindResolved, true
	}
	if !in.finished() || r.kind < kindPending || r.kind > kindAnnex {
		return record{}, errUnknownFormat
	}
	return r, nil
}

func appendField[T string | []byte](out []byte, field T) []byte {
	return append(binary.AppendUvarint(out, uint64(len(field))), field...)
}

// fields reads what encode wrote. After a fault it returns zero values.
type fields struct {
	rest   []byte
	broken bool
}

func (f *fields) number() uint64 {
	number, size := binary.Uvarint(f.rest)
	if size <= 0 {
		f.broken = true
		return 0
	}
	f.rest = f.rest[size:]
	return number
}

func (f *fields) field() []byte {
	size := f.number()
	if size > uint64(len(f.rest)) {
		f.broken = true
	}
	if size == 0 || f.broken {
		return nil
	}
	field := f.rest[:size:size]
	f.rest = f.rest[size:]
	return field
}

func (f *fields) finished() bool { return !f.broken && len(f.rest) == 0 }
