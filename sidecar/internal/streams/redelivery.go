package streams

import "bytes"

// IsRedelivery reports whether a delivery with this ack subject is not its message's
// first. The count is the first of the five numbers that [ParseOrigin] describes.
func IsRedelivery(ack []byte) bool {
	const shortDots, shortPlace, longDots, longPlace = 8, 4, 10, 6
	dots, place := bytes.Count(ack, []byte(".")), longPlace
	if dots == shortDots {
		place = shortPlace
	} else if dots < longDots {
		return false
	}
	count := ack
	for range place {
		count = count[bytes.IndexByte(count, '.')+1:]
	}
	return IsAckSubject(ack) && !bytes.HasPrefix(count, []byte("1."))
}
