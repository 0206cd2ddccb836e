package format

// Body is a message's body, read at most once. Its zero value works. It is for
// one goroutine, and is reused without allocating.
type Body struct {
	format       *Format
	header, data []byte
	isRead       bool
	err          error
	tree         Tree
}

// Reset makes b stand for data, and reads nothing yet. header holds the message's
// "Name: value\r\n" lines, for a format that a header chooses. Neither slice may
// change while b is in use.
func (b *Body) Reset(f *Format, header, data []byte) {
	b.format, b.header, b.data, b.isRead = f, header, data, false
}

// Tree parses the body on first use, and remembers the result until the next
// Reset. Its error is an [Error], and the tree is then nil.
func (b *Body) Tree() (*Tree, error) {
	if !b.isRead {
		b.isRead, b.err = true, b.tree.parse(b.format, b.header, b.data)
	}
	if b.err != nil {
		return nil, b.err
	}
	return &b.tree, nil
}

// Format returns the format that was given to Reset.
func (b *Body) Format() *Format { return b.format }

// Header returns the header lines that were given to Reset.
func (b *Body) Header() []byte { return b.header }

// Data returns the bytes that were given to Reset.
func (b *Body) Data() []byte { return b.data }

// Unwrapped returns the data without as many of its wrappings as can be taken off, even if it cannot be read.
func (b *Body) Unwrapped() []byte {
	_, _ = b.Tree() // unwraps the data, whether or not it can be read
	return b.tree.body
}

// Is reports whether b, which may be nil, was last Reset to that format and that very slice.
func (b *Body) Is(f *Format, data []byte) bool {
	return b != nil && b.format == f && len(b.data) == len(data) && (len(data) == 0 || &b.data[0] == &data[0])
}
